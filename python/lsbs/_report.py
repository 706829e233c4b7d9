"""A verdict on drawn rows."""

import html
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from . import _arguments, _lsbs
from ._arguments import ColumnType
from ._containers import native


@dataclass(frozen=True)
class Report:
    """Whether drawn rows are faithful and new. A notebook shows its page, **with real rows**."""

    verdict: str
    """faithful, unfaithful, copies or inconclusive."""
    summary: str
    """A sentence that gives the worst finding."""
    figures: dict[str, Any] = field(repr=False)
    """Every finding, as `lsbs report --json` prints them."""
    html: str = field(repr=False)
    """One self-contained page."""

    @classmethod
    def _of(cls, text: str, page: str) -> "Report":
        figures = json.loads(text)
        return cls(figures["verdict"], figures["summary"], figures, page)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page."""
        Path(path).write_text(self.html, encoding="utf-8")

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles out of the notebook.
        page = html.escape(self.html)
        return f'<iframe sandbox srcdoc="{page}" style="width:100%;height:80vh;border:0"></iframe>'


def build_report(
    real: _lsbs.Table,
    drawn: _lsbs.Table,
    types: list[tuple[str, str]],
    timing: dict[str, Any] | None,
    executor: _lsbs.Executor,
) -> Report:
    """Of tables that the library holds already."""
    return Report._of(*_lsbs.report(real, drawn, types, timing, executor))


def report(
    real: Any, drawn: Any, *, types: Mapping[Any, ColumnType] | None = None, series: bool = False
) -> Report:
    """Compare drawn rows with the real ones that were learned from.

    They are judged as a series if `series` is set, or if the drawn rows' dates follow each other.
    """
    executor = _lsbs.Executor("cpu", None, None)
    tables = (native(table, executor, keeps_times=True) for table in (real, drawn))
    return build_report(
        next(tables), next(tables), _arguments.types(types), {} if series else None, executor
    )
