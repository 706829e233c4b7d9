"""An imputer for scikit-learn."""

from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from ._arguments import Backend
from ._containers import is_array
from ._tables import TableModel


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills each gap with a draw given the rest of its row, in columns of any type.

    Frames come back as frames. `random_state` is settled by `fit`, so `transform` repeats itself.
    `types` and `backend` are those of `lsbs.fit`, and the fitted model is `model_`. `n_jobs` counts
    threads as elsewhere in scikit-learn: one by default, since a search may run many fits at once,
    and -1 for all cores.
    """

    # Pickles from before this parameter have no value of their own.
    n_jobs: int | None = None

    def __init__(
        self,
        *,
        random_state: Any = None,
        types: Any = None,
        backend: Backend = "auto",
        n_jobs: int | None = None,
    ) -> None:
        self.random_state, self.types, self.backend = random_state, types, backend
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> "Imputer":
        """Learn from rows that may have gaps themselves."""
        rows = self._checked(X, is_fit=True)
        threads = effective_n_jobs(self.n_jobs)
        self.model_ = TableModel.fit(
            rows, types=self.types, backend=self.backend, threads=threads, progress=False
        )
        self.seed_ = int(check_random_state(self.random_state).randint(2**31))
        return self

    def transform(self, X: Any) -> Any:
        """The rows with their gaps filled, and every other cell as it was."""
        check_is_fitted(self)
        return self.model_.impute(self._checked(X, is_fit=False), seed=self.seed_, progress=False)

    def _checked(self, rows: Any, *, is_fit: bool) -> Any:
        if not is_array(rows):
            return validate_data(self, rows, reset=is_fit, skip_check_array=True)
        return validate_data(
            self,
            rows,
            reset=is_fit,
            dtype=[np.float64, np.float32],
            ensure_all_finite="allow-nan",
            ensure_min_samples=2 if is_fit else 1,
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
