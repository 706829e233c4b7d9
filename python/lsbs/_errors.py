"""Exceptions and warnings."""

import inspect
import os
import warnings


class Error(Exception):
    """Something that lsbs could not do. The message names the cause and the remedy."""


class InputError(Error, ValueError):
    """A table, a condition, an option or a model file cannot be used."""


class DeviceError(Error, RuntimeError):
    """There is no GPU, or it failed."""


class InexactError(Error, RuntimeError):
    """Workers round differently, so their parts would not add up to the single job."""


class Notice(UserWarning):
    """Something was left out, guessed or doubted."""


def notify(message: str) -> None:
    """Warn at the first line outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, Notice, stacklevel=level)
