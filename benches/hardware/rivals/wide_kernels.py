"""Triton kernels for heads of many keys or outputs, on the tensor cores.

Coordinates are scaled so that a weight is 2^(log₂ v − |q − y|²). Operands are f16, which has
TF32's precision at twice its rate. With SPLIT each comes with a second f16 that holds what the
first rounded away, and three products come close to f32. Results call that f16x3.

`points` and `values` are heads × length × width, and every other table of rows is heads × length.
"""

import triton
import triton.language as tl
from tuning import autotune, tiles


@triton.jit
def split(tile: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    high = tile.to(tl.float16)
    return high, (tile - high.to(tl.float32)).to(tl.float16)


@triton.jit
def multiply(
    left: tl.tensor,
    left_rest: tl.tensor,
    right: tl.tensor,
    right_rest: tl.tensor,
    at: tl.tensor,
    total: tl.tensor,
    SPLIT: tl.constexpr,
) -> tl.tensor:
    """`total` + left × right, where the right operand is read from memory at offsets `at`."""
    high = tl.load(right + at)
    if SPLIT:
        total = tl.dot(left_rest, high, total)
        total = tl.dot(left, tl.load(right_rest + at), total)
    return tl.dot(left, high, total)


@autotune([tiles(128, 64, 8, 3), tiles(128, 64, 4, 3), tiles(64, 128, 4, 3)], ["KEYS", "SPLIT"])
@triton.jit
def wide_means(
    states: tl.tensor,
    means: tl.tensor,
    keys: tl.tensor,
    factors: tl.tensor,
    outputs: tl.tensor,
    points: tl.tensor,
    points_rest: tl.tensor,
    biases: tl.tensor,
    values: tl.tensor,
    values_rest: tl.tensor,
    chains: int,
    columns: int,
    count: int,
    length: int,
    KEYS: tl.constexpr,
    OUTPUTS: tl.constexpr,
    SPLIT: tl.constexpr,
    QUERIES: tl.constexpr,
    ROWS: tl.constexpr,
) -> None:
    head, key, output = tl.program_id(1), tl.arange(0, KEYS), tl.arange(0, OUTPUTS)
    # Queries past the end repeat the last one, which saves the masks.
    chain = tl.minimum(tl.program_id(0) * QUERIES + tl.arange(0, QUERIES), chains - 1)
    cells = chain[:, None] * columns
    query = tl.load(states + cells + tl.load(keys + head * KEYS + key)[None, :])
    doubled, doubled_rest = split(2 * query * tl.load(factors + head * KEYS + key)[None, :])

    # The weights go through f16, whose range is short, so they need a running maximum.
    peak = tl.full([QUERIES], float("-inf"), tl.float32)
    total = tl.zeros([QUERIES], tl.float32)
    moments = tl.zeros([QUERIES, OUTPUTS], tl.float32)
    for first in range(0, count, ROWS):
        row = head * length + first + tl.arange(0, ROWS)
        at = row[None, :] * KEYS + key[:, None]
        zeros = tl.zeros([QUERIES, ROWS], tl.float32)
        exponents = multiply(doubled, doubled_rest, points, points_rest, at, zeros, SPLIT)
        exponents += tl.load(biases + row)[None, :]
        higher = tl.maximum(peak, tl.max(exponents, 1))
        weights, fade = tl.exp2(exponents - higher[:, None]), tl.exp2(peak - higher)
        peak = higher
        total = total * fade + tl.sum(weights, 1)
        high, rest = split(weights)
        at = row[:, None] * OUTPUTS + output[None, :]
        moments = multiply(high, rest, values, values_rest, at, moments * fade[:, None], SPLIT)
    column = tl.load(outputs + head * OUTPUTS + output)[None, :]
    tl.store(means + cells + column, moments / total[:, None], column >= 0)


@autotune(
    [
        tiles(128, 64, 4, 3, MIRROR=True),
        tiles(256, 32, 4, 3, MIRROR=True),
        tiles(128, 64, 4, 3, MIRROR=False),
    ],
    ["KEYS"],
    ["products"],
)
@triton.jit
def wide_products(
    points: tl.tensor,
    points_rest: tl.tensor,
    norms: tl.tensor,
    scaling: tl.tensor,
    products: tl.tensor,
    count: int,
    length: int,
    KEYS: tl.constexpr,
    SPAN: tl.constexpr,
    QUERIES: tl.constexpr,
    ROWS: tl.constexpr,
    MIRROR: tl.constexpr,
) -> None:
    """Add Tv to `products`. With MIRROR half the tiles suffice, but warps must exchange sums."""
    base, first_query = tl.program_id(2) * length, tl.program_id(0) * QUERIES
    begin = tl.program_id(1) * SPAN
    end = tl.minimum(count, begin + SPAN)
    if MIRROR:
        begin = tl.maximum(begin, first_query)
    if begin >= end:
        return

    query, key = base + first_query + tl.arange(0, QUERIES), tl.arange(0, KEYS)
    at = query[:, None] * KEYS + key[None, :]
    own_points, own_rest = tl.load(points + at), tl.load(points_rest + at)
    own_norms, own_scaling = tl.load(norms + query), tl.load(scaling + query)
    total = tl.zeros([QUERIES], tl.float32)
    for first in range(begin, end, ROWS):
        row = base + tl.multiple_of(first, ROWS) + tl.arange(0, ROWS)
        across = row[None, :] * KEYS + key[:, None]
        zeros = tl.zeros([QUERIES, ROWS], tl.float32)
        dots = multiply(own_points, own_rest, points, points_rest, across, zeros, True)
        tile = tl.exp2(2 * dots - own_norms[:, None] - tl.load(norms + row)[None, :])
        total += tl.sum(tile * tl.load(scaling + row)[None, :], 1)
        if MIRROR:
            mirrored = tl.sum(tile * own_scaling[:, None], 0)
            tl.atomic_add(products + row, mirrored, first >= first_query + QUERIES, sem="relaxed")
    tl.atomic_add(products + query, total, sem="relaxed")
