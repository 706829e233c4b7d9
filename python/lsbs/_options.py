"""The keywords of a fit and of a draw, for readers and type checkers."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, TypedDict

from ._arguments import Backend, Column
from ._containers import Cells
from ._progress import Progress


class FitOptions(TypedDict, total=False):
    """The command's flags for fitting, with underscores."""

    backend: Backend
    threads: int
    tolerance: float
    progress: Progress
    """True, False, or a function of a stage's name, what is done and the total."""
    categorical: Iterable[Column]
    """Columns whose numbers are labels."""
    donors: int
    rules: Sequence[str]
    """To keep besides those that are found, such as "start <= end"."""
    drop_rules: Sequence[str]
    find_rules: bool
    epsilon: float
    """Giving it selects the paper's model."""
    localization: str | Sequence[Sequence[int]]
    weights: Literal["bridge", "kde"]
    scale: Literal["standard", "none"]
    metric: Literal["euclidean", "conditional"]
    bandwidth_exponent: float
    steps: int
    fit_tolerance: float
    max_iterations: int
    allow_unconverged: bool


class DrawOptions(TypedDict, total=False):
    """What a model of numbers takes besides a seed and conditions."""

    steps: int
    forecast: int
    """For chains: about how many calls will each take `steps` steps. It guides the planner."""
    scheme: Literal["data-aware", "split-step", "euler"]
    start: Any
    """"fresh", "rows", or a table of starting rows."""
    raw: bool
    """No clipping, rounding or rules."""
    noisy_given: bool
    observed: Any
    """Like `given`, but the cells were measured with Gaussian noise of `noise_sd`."""
    observed_linear: tuple[Any, Any]
    """H and rows of y, where y = Hx + Gaussian noise of `noise_sd`."""
    noise_sd: Any
    """One deviation, one for each column, or a mapping by column."""
    log_likelihood: Callable[[Cells], Any] | str
    """From an array of rows to one value for each; or WGSL."""
    gradient: Callable[[Cells], Any] | str
    """From an array of rows to the gradient of the log-likelihood at each; or WGSL."""
