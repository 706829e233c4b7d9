"""How a race ends. This needs no package, so that a missing one can be reported."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Outcome:
    status: Literal["ok", "inaccurate", "skipped", "failed"]
    seconds: float | None = None
    error: float | None = None
    allowed: float | None = None
    scaled: bool = False
    device: str | None = None
    note: str = ""


class Unavailable(Exception):
    """The rival cannot do this task, or cannot run on this machine."""
