"""Any scikit-learn estimator, trained on source rows that were moved onto the target."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any, ClassVar, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin, RegressorMixin
from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, column_or_1d

from polars_gsot import _pickles
from polars_gsot._arguments import inputs
from polars_gsot._arguments.help import listing
from polars_gsot._arguments.options import COLUMN_OPTIONS, Options, among
from polars_gsot._estimators import arrays, frames, pipelines, training
from polars_gsot._estimators.arrays import Array
from polars_gsot._fitting.fit import fit
from polars_gsot._models.model import Model
from polars_gsot._support import fork

# A class that the target seems to lack keeps this much weight, as some estimators need every class.
_LEAST_WEIGHT = 1e-3
# No table's own column is likely to have these names.
_LABEL, _WEIGHT = "y ", "sample_weight "


def _estimator_has(method: str) -> Callable[[Any], bool]:
    return lambda self: hasattr(getattr(self, "estimator_", self.estimator), method)


class _Adapted(MetaEstimatorMixin, BaseEstimator):  # type: ignore[misc]
    _OUTCOME: ClassVar[str]
    __metadata_request__fit: ClassVar = {"X_target": True, "y_target": True}

    def __init__(
        self,
        estimator: Any,
        *,
        strength: float | str | None = None,
        class_shares: str | Mapping[Any, float] | None = None,
        standardize: bool | str | None = None,
        unmatched: float | str | None = None,
        match_values: bool | str | None = None,
        max_rows: int | str | None = None,
        outcome: str | None = None,
        missing: str | None = None,
        entries: float | None = None,
        smoothness: float | None = None,
        group_sparsity: float | None = None,
        gamma: float | None = None,
        rho: float | None = None,
        mapping: str | None = None,
        metric: str | None = None,
        cost_scale: str | float | None = None,
        solver: str | None = None,
        screening: str | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        strict: bool | None = None,
        memory_limit: int | None = None,
        progress: bool | None = None,
    ) -> None:
        # scikit-learn asks for each parameter to be kept, untouched, under its own name.
        for name, value in list(locals().items()):
            if name != "self":
                setattr(self, name, value)

    estimator: Any

    def __getstate__(self) -> dict[str, Any]:
        # A pickle is how an estimator is shipped, so it holds no more rows than `save` writes.
        state = dict(super().__getstate__())
        if state.get("model_") is not None:
            state["model_"] = state["model_"]._as_saved()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_pickles.estimator_state(state, _Adapted))

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags = deepcopy(inner.input_tags)
        tags.input_tags.sparse = False
        return tags

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        *,
        X_target: Any = None,
        y_target: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Moves `X` onto `X_target`, and trains a copy of the estimator on the result.

        `y_target` has a label for each row of `X_target`, with None or NaN where it is unknown.
        The labelled rows guide the move, and join the training rows.
        """
        if sparse.issparse(X) or sparse.issparse(X_target):
            raise TypeError(
                "sparse input is not supported, as moved rows are dense; use .toarray()"
            )
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None"
            )
        labels: Any = column_or_1d(y, warn=True)
        self.n_iter_ = 1
        self.model_: Model | None = None
        weights: Any = sample_weight
        if X_target is None:
            if y_target is not None:
                raise TypeError("y_target labels the rows of X_target, so pass those too")
            warnings.warn(
                "without X_target there is nothing to adapt to, so the estimator is "
                "trained on X as it is",
                stacklevel=2,
            )
        else:
            _require_a_prepared_target()
            X, labels, weights = self._adapted(X, y, X_target, y_target, sample_weight)
        self.estimator_ = training.trained(
            self.estimator, frames.for_an_estimator(X), labels, weights, sample_weight is not None
        )
        return self

    def predict(self, X: Any) -> Any:
        """Predicts for rows of the target, as they are."""
        return self._ask("predict", X)

    @property
    def n_features_in_(self) -> Any:
        return self.estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        return self.estimator_.feature_names_in_

    def _ask(self, method: str, rows: Any) -> Any:
        check_is_fitted(self, "estimator_")
        return getattr(self.estimator_, method)(frames.for_an_estimator(rows))

    def _adapted(
        self, X: Any, y: ArrayLike, X_target: Any, y_target: Any, sample_weight: Any
    ) -> tuple[Any, Array, Array]:
        """The rows to train on, in the form of `X`, with their labels and weights."""
        fork.require_threads()
        source, target = frames.pair(X, X_target)
        names, chosen = frames.movable(source, target), among(self.get_params(deep=False))
        options: Any = {"missing": "keep", "outcome": self._OUTCOME} | chosen
        labels = arrays.labels(y, "y", len(source))
        column = arrays.label_column(labels, is_masked=False)
        if column.has_nulls() and chosen.get("missing") in (None, "raise"):
            raise ValueError(
                f"y has no label in row {column.is_null().arg_max()}; drop that row, or pass "
                'missing="keep" to move it with the others'
            )
        annotated = source.with_columns(column.alias(_LABEL))
        given = np.ones(len(source))
        if sample_weight is not None:
            given = arrays.labels(sample_weight, "sample_weight", len(source)).astype(float)
            annotated, options["weight"] = (
                annotated.with_columns(pl.Series(_WEIGHT, given)),
                _WEIGHT,
            )
        known = self._target_labels(y_target, labels, len(target))
        if (is_known := known.is_not_null()).any():
            options["target_label"] = _LABEL
        is_packed = source.width == 1 and source.dtypes[0].is_nested()
        features = names[0] if is_packed else pl.struct(map(inputs.exactly, names))
        model = fit(
            annotated,
            target.with_columns(known.alias(_LABEL)),
            features=features,
            label=_LABEL,
            **options,
        )
        self.model_, self.n_iter_ = model, max(1, model.report.iterations)

        is_kept = model.transported.is_not_null() & column.is_not_null()
        moved = frames.with_moved(source.filter(is_kept), model.transported.filter(is_kept))
        rows = pl.concat([moved, target.filter(is_known)], how="vertical_relaxed")
        kept = is_kept.to_numpy()
        weights = np.maximum(model.weights.to_numpy(), _LEAST_WEIGHT * given / given.mean())[kept]
        added = known.drop_nulls()
        if column.dtype.is_integer() and self._OUTCOME == "classes":
            added = added.cast(column.dtype)
        every_label = pl.concat(
            [part.to_frame() for part in (column.filter(is_kept), added)], how="vertical_relaxed"
        )
        weights = given.mean() * np.r_[weights, np.ones(len(added))]
        return frames.like(X, rows), every_label.to_series().to_numpy(), weights

    def _target_labels(self, given: Any, labels: Array, rows: int) -> pl.Series:
        if given is None:
            return pl.Series([None] * rows)
        # scikit-learn's semi-supervised estimators mark an unknown class with -1.
        is_masked = self._OUTCOME == "classes" and not {-1, "-1"} & set(labels.tolist())
        return arrays.label_column(arrays.labels(given, "y_target", rows), is_masked)


def _require_a_prepared_target() -> None:
    """A pipeline's earlier steps change `X`, and unless it is told to, not `X_target`."""
    for pipeline in pipelines.running(pipelines.FITTING):
        steps = [step for _, step in pipeline.steps if step not in (None, "passthrough")]
        is_ours = any(isinstance(step, _Adapted) for step in pipeline[-1:].get_params().values())
        if len(steps) > 1 and is_ours and "X_target" not in (pipeline.transform_input or ()):
            raise ValueError(
                "the pipeline's earlier steps have changed X but not X_target; put the pipeline "
                "inside the adapted estimator, as in AdaptedClassifier(make_pipeline(...)), or "
                'with metadata routing give it transform_input=["X_target"]'
            )


@listing(Options, *COLUMN_OPTIONS, "on_error")
class AdaptedClassifier(ClassifierMixin, _Adapted):  # type: ignore[misc]
    """A classifier for a target table, trained on a labelled table from somewhere else.

    `estimator` is any scikit-learn classifier or pipeline. The other parameters are the options of
    `polars_gsot.fit`, and `None` leaves one at its default, except that gaps are kept.

    After `fit`, `estimator_` is the trained copy, and `model_` the `polars_gsot.Model`. A pickle
    holds that model as `Model.save` writes it, without the rows.

    Examples:
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> X, y = np.c_[[1, 2, 3, 7, 8, 9]], list("aaabbb")
        >>> adapted = AdaptedClassifier(DecisionTreeClassifier()).fit(X, y, X_target=X + 100)
        >>> adapted.predict([[102], [108]]).tolist()
        ['a', 'b']
    """

    _OUTCOME = "classes"

    @property
    def classes_(self) -> Any:
        return self.estimator_.classes_

    @available_if(_estimator_has("predict_proba"))  # type: ignore[untyped-decorator]
    def predict_proba(self, X: Any) -> Any:
        return self._ask("predict_proba", X)

    @available_if(_estimator_has("predict_log_proba"))  # type: ignore[untyped-decorator]
    def predict_log_proba(self, X: Any) -> Any:
        return self._ask("predict_log_proba", X)

    @available_if(_estimator_has("decision_function"))  # type: ignore[untyped-decorator]
    def decision_function(self, X: Any) -> Any:
        return self._ask("decision_function", X)


@listing(Options, *COLUMN_OPTIONS, "on_error")
class AdaptedRegressor(RegressorMixin, _Adapted):  # type: ignore[misc]
    """As `AdaptedClassifier`, for any scikit-learn regressor or pipeline.

    Examples:
        >>> from sklearn.linear_model import LinearRegression
        >>> X, y = np.c_[[1, 2, 3, 4, 5, 6], [4, 6, 5, 5, 6, 4]], [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
        >>> adapted = AdaptedRegressor(LinearRegression()).fit(X, y, X_target=X + 100)
        >>> adapted.predict([[104, 105]]).round(1).tolist()
        [0.4]
    """

    _OUTCOME = "numeric"
