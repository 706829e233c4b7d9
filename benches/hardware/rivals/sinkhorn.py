"""The symmetric Sinkhorn iteration, with lsbs's acceleration so that the race is about kernels."""

import math
from collections.abc import Callable
from types import ModuleType

from arrays import Array

MOST_ITERATIONS = 100
# Step and momentum in log v: two careful updates, then Polyak's for a spectrum in [1, 2].
FIRST_UPDATES = {1: (1 / 2, 0.0), 2: (2 / 3, 0.0)}
UPDATE = (4 / (2**0.5 + 1) ** 2, (2**0.5 - 1) ** 4)


def solve(xp: ModuleType, product: Callable[[Array], Array], ones: Array, residual: float) -> Array:
    """log v, such that v ⊙ `product`(v) is within `residual` of 1."""
    scaling, change = ones, 0 * ones
    look_at, last_error = 1, math.inf
    for iteration in range(1, MOST_ITERATIONS + 1):
        sums = scaling * product(scaling)
        if iteration == look_at:
            error = float(abs(sums - 1).max())
            # Rounding in a log domain can put the residual out of reach. The checks judge that.
            if not residual < error < last_error:
                break
            # A look stalls the device, and an iteration gains less than a digit.
            look_at, last_error = iteration + max(1, int(math.log10(error / residual))), error
        step, momentum = FIRST_UPDATES.get(iteration, UPDATE)
        change = momentum * change - step * xp.log(sums)
        scaling = scaling * xp.exp(change)
    return xp.log(scaling)
