"""One rival on one case: check its result, then time it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from case import Case
from checks import Check, check_fit, check_means, check_paths
from outcome import Outcome, Unavailable
from rival import Rival

# Work that would take longer than the first is cut to about the second, and its time scaled.
LONGEST_SECONDS, CUT_SECONDS = 3.0, 1.0
# Runs stop at whichever comes first.
RUNS, RUNS_SECONDS = 10, 1.0
# Enough for a mean over chains to be near normal.
FEWEST_CHAINS = 100


@dataclass(frozen=True)
class Trial:
    """The checks, which were also the warm-up, and the timing that is still to do."""

    checks: list[Check]
    seconds: Callable[[], float]
    cut: str = ""


def once(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best(work: Callable[[], object]) -> float:
    times = [once(work)]
    while len(times) < RUNS and sum(times) < RUNS_SECONDS:
        times.append(once(work))
    return min(times)


def affordable(parts: int, part: Callable[[], object]) -> int:
    """How many of `parts` equal parts of the work to run."""
    if parts <= 1:
        return parts
    part()
    seconds = once(part)
    return parts if parts * seconds <= LONGEST_SECONDS else max(1, int(CUT_SECONDS / seconds))


def try_means(rival: Rival, case: Case) -> Trial:
    model = rival.load(case.log_scaling)
    states = model.enter(case.states)
    check = check_means(case, model.leave(model.means(states)))
    return Trial([check], lambda: best(lambda: rival.arrays.wait(model.means(states))))


def try_fit(rival: Rival, case: Case) -> Trial:
    heads, group = len(case.keys), rival.heads_at_once()
    rows = rival.centred()[0]
    groups = affordable(-(-heads // group), lambda: rival.arrays.wait(rival.balance(rows, group)))
    some = min(heads, groups * group)

    def seconds() -> float:
        fitted = best(lambda: rival.fit(some))
        if some == heads:
            return fitted
        upload = best(lambda: rival.arrays.wait(rival.centred()[0]))
        return upload + (fitted - upload) * heads / some

    cut = f"{some} of {heads} heads" if some < heads else ""
    return Trial(check_fit(case, rival.fit(some)), seconds, cut)


def try_walk(rival: Rival, case: Case) -> Trial:
    model = rival.load()
    states = model.enter(case.states)
    means = check_means(case, model.leave(model.means(states)))
    some = affordable(case.steps, lambda: rival.arrays.wait(model.means(states)))
    # The paths can only be compared after all steps, so a slow rival takes fewer chains there.
    chains = max(FEWEST_CHAINS, len(states) * some // case.steps)
    paths = check_paths(case, rival.walk(case.states[:chains], case.steps))

    def seconds() -> float:
        walked = best(lambda: rival.walk(case.states, some))
        if some == case.steps:
            return walked
        standing = best(lambda: rival.walk(case.states, 0))
        return standing + (walked - standing) * case.steps / some

    cut = f"{some} of {case.steps} steps" if some < case.steps else ""
    return Trial([means, paths], seconds, cut)


TRIALS = {"means": try_means, "fit": try_fit, "walk": try_walk}


def contest(kind: type[Rival], folder: Path) -> Outcome:
    case = Case.read(folder)
    if case.task not in kind.tasks:
        raise Unavailable(f"it does only {' and '.join(kind.tasks)}")
    for precision in kind.precisions(case):
        rival = kind(case, precision)
        trial = TRIALS[case.task](rival, case)
        missed = [check for check in trial.checks if not check.passed]
        if not missed:
            break
    shown = (missed or trial.checks)[0]
    notes = [precision, trial.cut, *(f"off in {check.what}" for check in missed)]
    return Outcome(
        "inaccurate" if missed else "ok",
        seconds=trial.seconds(),
        error=shown.error,
        allowed=shown.allowed,
        scaled=bool(trial.cut),
        device=rival.arrays.name,
        note="; ".join(filter(None, notes)),
    )
