"""Progress on a terminal or in a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Callback = Callable[[str, int, int], object]
Progress = bool | Callback | None

QUIET_SECONDS = 1.0
WIDTH = 30


@contextmanager
def progress_callback(progress: Progress) -> Iterator[Callback | None]:
    """What to call with a stage, what is done and the total.

    By default a bar appears if someone may be watching and the call takes over a second.
    """
    if callable(progress):
        yield progress
        return
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched if progress is None else progress):
        yield None
        return
    visible_from, line = time.monotonic() + (0 if progress else QUIET_SECONDS), ""

    def draw(stage: str, done: int, total: int) -> None:
        nonlocal line
        if time.monotonic() >= visible_from:
            share = done / max(total, 1)
            line = f"{stage:9}{'#' * round(WIDTH * share):.<{WIDTH}} {share:4.0%}"
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    try:
        yield draw
    finally:
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)
