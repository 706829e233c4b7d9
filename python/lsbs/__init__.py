"""Learn from example rows and draw new ones, fast, with no neural network to train.

>>> import numpy as np, lsbs
>>> rows = np.random.default_rng(0).normal(size=(500, 3)).cumsum(1)
>>> lsbs.fit(rows).sample(1000, seed=1).shape
(1000, 3)

`lsbs.sklearn` has an imputer, and `lsbs.dask` draws on many machines.
"""

from importlib import import_module
from typing import Any

from ._entry import fit, load
from ._errors import DeviceError, Error, InexactError, InputError, Notice
from ._fields import FieldModel
from ._lsbs import VERSION as __version__
from ._numbers import Chains, Model
from ._options import DrawOptions, FitOptions
from ._report import Report, report
from ._series import Dynamics, Memory, Runs, SeriesModel
from ._tables import TableModel, impute

fit_field = FieldModel.fit
fit_series = SeriesModel.fit

__all__ = [
    "Chains",
    "DeviceError",
    "DrawOptions",
    "Dynamics",
    "Error",
    "FieldModel",
    "FitOptions",
    "InexactError",
    "InputError",
    "Memory",
    "Model",
    "Notice",
    "Report",
    "Runs",
    "SeriesModel",
    "TableModel",
    "__version__",
    "fit",
    "fit_field",
    "fit_series",
    "impute",
    "load",
    "report",
]


def __getattr__(name: str) -> Any:
    """These need packages of their own, and so are imported when they are first used."""
    if name in ("dask", "sklearn"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
