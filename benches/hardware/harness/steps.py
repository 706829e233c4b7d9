"""What a run is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from processes import Runner


@dataclass
class Finding:
    status: Literal["ok", "failed", "skipped"]
    # One line for the table, and everything for the JSON.
    summary: str
    figures: Any = None


@dataclass
class Options:
    is_quick: bool
    # Those of `lsbs bench`, or none for each part's usual ones.
    jobs: list[str]
    variants: list[str]


Step = Callable[[Runner], Finding]

# By their names.
Steps = dict[str, Step]
