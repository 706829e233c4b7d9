"""Triton kernels for heads of a few keys and one output, where `exp2` sets the pace.

Coordinates are scaled so that a weight is 2^(log₂ v − |q − y|²). With the square expanded, a pair
costs one multiply-add per key. A tile is rows × queries: each thread keeps several queries in
registers and all threads read the same row, so sums over rows need no exchange between threads.

`points` is heads × keys × length, and every other table of rows is heads × length.
"""

import triton
import triton.language as tl
from tuning import autotune, tiles

# Below this total, weights that matter in f32 may have been flushed to zero.
FAINT = tl.constexpr(2.0**-80)


@triton.jit
def exponents(
    start: tl.tensor, doubled: list[tl.tensor], points: tl.tensor, length: int, KEYS: tl.constexpr
) -> tl.tensor:
    """`start` + 2 q · y, where `doubled` holds 2q key by key."""
    for key in tl.static_range(KEYS):
        start += tl.load(points + key * length)[:, None] * doubled[key][None, :]
    return start


@triton.jit
def weigh(
    shift: tl.tensor,
    doubled: list[tl.tensor],
    points: tl.tensor,
    biases: tl.tensor,
    values: tl.tensor,
    count: int,
    length: int,
    KEYS: tl.constexpr,
    ROWS: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """The sums of the weights and of the weighted values, with exponents lowered by `shift`."""
    total, moment = tl.zeros_like(shift), tl.zeros_like(shift)
    for first in range(0, count, ROWS):
        row = first + tl.arange(0, ROWS)
        start = tl.load(biases + row)[:, None] - shift[None, :]
        weights = tl.exp2(exponents(start, doubled, points + row, length, KEYS))
        total += tl.sum(weights, 0)
        moment += tl.sum(weights * tl.load(values + row)[:, None], 0)
    return total, moment


@autotune([tiles(512, 16, 4), tiles(256, 8, 1), tiles(1024, 8, 4)], ["KEYS"])
@triton.jit
def narrow_means(
    states: tl.tensor,
    means: tl.tensor,
    keys: tl.tensor,
    factors: tl.tensor,
    outputs: tl.tensor,
    points: tl.tensor,
    biases: tl.tensor,
    values: tl.tensor,
    chains: int,
    columns: int,
    count: int,
    length: int,
    KEYS: tl.constexpr,
    QUERIES: tl.constexpr,
    ROWS: tl.constexpr,
) -> None:
    head = tl.program_id(1)
    points += head * KEYS * length
    biases += head * length
    values += head * length
    # Queries past the end repeat the last one, which saves the masks.
    cells = tl.minimum(tl.program_id(0) * QUERIES + tl.arange(0, QUERIES), chains - 1) * columns
    doubled = []
    norms = tl.zeros([QUERIES], tl.float32)
    for key in tl.static_range(KEYS):
        at = head * KEYS + key
        query = tl.load(states + cells + tl.load(keys + at)) * tl.load(factors + at)
        doubled += [2 * query]
        norms += query * query

    # As v ≤ 1 no weight overflows, and only a query far from all rows needs their maximum.
    total, moment = weigh(norms, doubled, points, biases, values, count, length, KEYS, ROWS)
    if tl.min(total) < FAINT:
        peak = tl.full([QUERIES], float("-inf"), tl.float32)
        for first in range(count):
            row = first + tl.arange(0, 1)
            start = tl.load(biases + row)[:, None] + tl.zeros([1, QUERIES], tl.float32)
            peak = tl.maximum(
                peak, tl.max(exponents(start, doubled, points + row, length, KEYS), 0)
            )
        total, moment = weigh(peak, doubled, points, biases, values, count, length, KEYS, 1)
    tl.store(means + cells + tl.load(outputs + head), moment / total)


@autotune([tiles(256, 16, 1), tiles(512, 8, 1), tiles(256, 8, 1)], ["KEYS"], ["products"])
@triton.jit
def narrow_products(
    points: tl.tensor,
    norms: tl.tensor,
    scaling: tl.tensor,
    products: tl.tensor,
    count: int,
    length: int,
    KEYS: tl.constexpr,
    SPAN: tl.constexpr,
    QUERIES: tl.constexpr,
    ROWS: tl.constexpr,
) -> None:
    """Add Tv to `products`. T is symmetric, so a tile off the diagonal serves its mirror too."""
    head = tl.program_id(2)
    points += head * KEYS * length
    norms += head * length
    scaling += head * length
    products += head * length
    first_query = tl.program_id(0) * QUERIES
    begin = tl.maximum(first_query, tl.program_id(1) * SPAN)
    end = tl.minimum(count, (tl.program_id(1) + 1) * SPAN)
    if begin >= end:
        return

    query = first_query + tl.arange(0, QUERIES)
    doubled = []
    for key in tl.static_range(KEYS):
        doubled += [2 * tl.load(points + key * length + query)]
    own_norms, own_scaling = tl.load(norms + query), tl.load(scaling + query)
    total = tl.zeros([QUERIES], tl.float32)
    for first in range(begin, end, ROWS):
        row = tl.multiple_of(first, ROWS) + tl.arange(0, ROWS)
        start = -tl.load(norms + row)[:, None] - own_norms[None, :]
        tile = tl.exp2(exponents(start, doubled, points + row, length, KEYS))
        total += tl.sum(tile * tl.load(scaling + row)[:, None], 0)
        mirrored = tl.sum(tile * own_scaling[None, :], 1)
        tl.atomic_add(products + row, mirrored, first >= first_query + QUERIES, sem="relaxed")
    tl.atomic_add(products + query, total, sem="relaxed")
