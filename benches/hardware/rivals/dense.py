"""The method in array operations, as most users would write it, in chunks that fit in memory."""

from collections.abc import Callable
from functools import partial

from arrays import Array, Arrays
from case import Case
from rival import Function, Heads, Rival

Formula = Callable[..., Array]


def squared_distances(queries: Array, points: Array) -> Array:
    """Key by key, which a compiler can fuse with the sums that follow."""
    keys = range(points.shape[-1])
    return sum((queries[:, :, None, key] - points[:, None, :, key]) ** 2 for key in keys)


def fused_product(arrays: Arrays, queries: Array, points: Array, scaling: Array) -> Array:
    return (arrays.xp.exp(-squared_distances(queries, points)) * scaling[:, None]).sum(-1)


def fused_means(arrays: Arrays, heads: Heads, states: Array, *model: Array) -> Array:
    points, log_scaling, values = model
    weights = arrays.softmax(log_scaling[:, None] - squared_distances(heads.points(states), points))
    return heads.table((weights * values.mT).sum(-1)[..., None])


def extended(arrays: Arrays, points: Array, *more: Array) -> Array:
    """Terms ride along as further keys, which saves passes over the product."""
    return arrays.xp.concatenate([points, arrays.xp.stack(more, -1)], -1)


def kernel_matrix(arrays: Arrays, queries: Array, points: Array) -> Array:
    own_norms, norms = (queries**2).sum(-1), (points**2).sum(-1)
    left = extended(arrays, 2 * queries, -own_norms, arrays.xp.ones_like(own_norms))
    right = extended(arrays, points, arrays.xp.ones_like(norms), -norms)
    return arrays.xp.exp(left @ right.mT)


def matrix_means(arrays: Arrays, heads: Heads, states: Array, *model: Array) -> Array:
    points, log_scaling, values = model
    queries = heads.points(states)
    left = extended(arrays, 2 * queries, arrays.xp.ones_like(queries[..., 0]))
    right = extended(arrays, points, log_scaling - (points**2).sum(-1))
    return heads.table(arrays.softmax(left @ right.mT) @ values)


class Dense(Rival):
    rough = "tf32"
    compiles = False

    def __init__(self, case: Case, precision: str) -> None:
        super().__init__(case, precision)

        def bind(formula: Formula) -> Formula:
            return self.compile(partial(formula, self.arrays))

        self.fuses = self.compiles and case.narrow
        self.fused_product, self.kernel_matrix = bind(fused_product), bind(kernel_matrix)
        self.chunk_means = bind(fused_means if self.fuses else matrix_means)
        # A chunk leaves room for several copies, and stays within 32-bit indices.
        self.chunk_pairs = min(self.arrays.memory // 64, 2**30)

    def compile(self, formula: Formula) -> Formula:
        return formula

    def heads_at_once(self) -> int:
        return max(1, min(len(self.case.keys), self.chunk_pairs // len(self.case.rows) ** 2))

    def chunks(self, count: int, heads: int) -> list[slice]:
        """Slices of one length, so that one compilation serves all. The last two may overlap."""
        chunks = -(-count * heads * len(self.case.rows) // self.chunk_pairs)
        size = -(-count // chunks)
        firsts = [*range(0, count - size, size), count - size]
        return [slice(first, first + size) for first in firsts]

    def join(self, parts: list[Array], chunks: list[slice]) -> Array:
        if len(parts) == 1:
            return parts[0]
        overlap = chunks[-2].stop - chunks[-1].start
        return self.arrays.xp.concatenate([*parts[:-1], parts[-1][overlap:]])

    def product(self, points: Array) -> Function:
        heads, count = points.shape[:2]
        chunks = self.chunks(count, heads)
        queries = [points[:, chunk] for chunk in chunks]
        # Where T must pass through memory anyway, it is faster to keep it there.
        keep = not self.fuses and 4 * heads * count**2 <= self.arrays.memory // 4
        kept = [self.kernel_matrix(block, points) for block in queries] if keep else []

        def apply(scaling: Array) -> Array:
            if self.fuses:
                parts = [self.fused_product(block, points, scaling) for block in queries]
            else:
                blocks = kept or (self.kernel_matrix(block, points) for block in queries)
                parts = [(block @ scaling[..., None])[..., 0] for block in blocks]
            return self.join([part.T for part in parts], chunks).T

        return apply

    def means(self, rows: Array, log_scaling: Array) -> Function:
        tables = (self.heads.points(rows), log_scaling, self.heads.values(rows))
        model = [self.arrays.contiguous(table) for table in tables]

        def apply(states: Array) -> Array:
            chunks = self.chunks(len(states), len(log_scaling))
            parts = [self.chunk_means(self.heads, states[chunk], *model) for chunk in chunks]
            return self.join(parts, chunks)

        return apply
