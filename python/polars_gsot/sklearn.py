"""Estimators that adapt any of scikit-learn's, and a transport with the conventions of POT."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import polars as pl

from polars_gsot._arguments.help import listing
from polars_gsot._support import extras, fork

extras.require("sklearn", "sklearn", "scipy", "numpy")

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin
from sklearn.metrics import pairwise_distances, pairwise_distances_argmin
from sklearn.utils import TransformerTags
from sklearn.utils.validation import check_is_fitted

from polars_gsot import _pickles, fit, on
from polars_gsot._arguments.options import COLUMN_OPTIONS, Options, among
from polars_gsot._estimators import arrays, pipelines
from polars_gsot._estimators.adapted import AdaptedClassifier, AdaptedRegressor
from polars_gsot._estimators.arrays import Array
from polars_gsot._estimators.coupling import Coupling

__all__ = ["AdaptedClassifier", "AdaptedRegressor", "GroupSparseTransport"]

_BUILT_ON_DEMAND = ("coupling_", "cost_", "mu_s", "mu_t")
# POT's arguments that have no effect here, and the option that does the job of each.
_REPLACED = {
    "reg_e": "smoothness",
    "reg_cl": "group_sparsity",
    "norm": "cost_scale",
    "max_inner_iter": "max_iter",
    "out_of_sample_map": "mapping",
}


@listing(Options, *COLUMN_OPTIONS, "on_error")
class GroupSparseTransport(OneToOneFeatureMixin, BaseEstimator):  # type: ignore[misc]
    """Group-sparse transport in place of `ot.da.SinkhornL1l2Transport`.

    The parameters up to `outcome` are the options of `polars_gsot.fit`, and `None` leaves one at
    its default. The others are POT's; docs/from-pot.md says what each does here.

    After `fit`, `model_` is the `polars_gsot.Model`, `coupling_` the plan as a sparse matrix,
    `classes_` the sorted labels, `xs_` and `xt_` the points, and `mu_s` and `mu_t` their masses.

    Examples:
        >>> Xs, ys = np.c_[[1, 2, 3, 7, 8, 9]], [0, 0, 0, 1, 1, 1]
        >>> round(GroupSparseTransport().fit(Xs, ys, Xs + 100).transform(Xs).mean())
        105
    """

    def __init__(
        self,
        *,
        entries: float | None = None,
        smoothness: float | None = None,
        group_sparsity: float | None = None,
        gamma: float | None = None,
        rho: float | None = None,
        cost_scale: str | float | None = None,
        metric: str | None = None,
        standardize: bool | str | None = None,
        mapping: str | None = None,
        class_shares: str | Mapping[Any, float] | None = None,
        solver: str | None = None,
        screening: str | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        strict: bool | None = None,
        memory_limit: int | None = None,
        progress: bool | None = None,
        strength: float | str | None = None,
        unmatched: float | str | None = None,
        match_values: bool | str | None = None,
        max_rows: int | str | None = None,
        missing: str | None = None,
        outcome: str | None = None,
        distribution_estimation: Callable[[Array], ArrayLike] | None = None,
        limit_max: float = 10,
        log: bool = False,
        verbose: bool = False,
        reg_e: float | None = None,
        reg_cl: float | None = None,
        max_inner_iter: int | None = None,
        norm: str | None = None,
        out_of_sample_map: str | None = None,
    ) -> None:
        # scikit-learn asks for each parameter to be kept, untouched, under its own name.
        for name, value in list(locals().items()):
            if name != "self":
                setattr(self, name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_pickles.estimator_state(state, GroupSparseTransport))

    def __sklearn_clone__(self) -> Any:
        return super().__sklearn_clone__().set_output(transform=getattr(self, "_output", None))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._allows_gaps()
        tags.transformer_tags = TransformerTags(preserves_dtype=["float64", "float32"])
        return tags

    def fit(
        self,
        Xs: ArrayLike,
        ys: ArrayLike | None = None,
        Xt: ArrayLike | None = None,
        yt: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        X_target: ArrayLike | None = None,
        y_target: ArrayLike | None = None,
    ) -> GroupSparseTransport:
        """Solves the transport. In `ys` and `yt`, NaN, None or -1 marks an unknown class.

        `X_target` and `y_target` are `Xt` and `yt`, under names that scikit-learn can route.
        """
        fork.require_threads()
        if (Xt is not None and X_target is not None) or (yt is not None and y_target is not None):
            raise TypeError("give the target as Xt and yt or as X_target and y_target, not both")
        for name, option in _REPLACED.items():
            if self._option(name) is not None:
                warnings.warn(
                    f"POT's {name} has no effect here; {option} does its job, with values of its "
                    "own, and is best left at its default",
                    stacklevel=2,
                )
        Xt, yt = X_target if Xt is None else Xt, y_target if yt is None else yt
        options, names = self._options(), arrays.column_names(Xs)
        xs, xt = (
            arrays.points(table, name, names, self._allows_gaps())
            for table, name in ((Xs, "Xs"), (Xt, "Xt"))
        )
        source, target = pl.DataFrame({"X": xs}), pl.DataFrame({"X": xt})
        labels = None if ys is None else arrays.labels(ys, "ys", len(xs))
        if labels is not None:
            source = source.with_columns(y=arrays.label_column(labels, self._is_masked(labels)))
            if source["y"].has_nulls():
                options.setdefault("missing", "keep")
            if yt is not None:
                known = self._target_labels(arrays.labels(yt, "yt", len(xt)), labels)
                if known.null_count() < len(known):
                    target, options["target_label"] = target.with_columns(yt=known), "yt"
        weights = (
            []
            if sample_weight is None
            else [arrays.labels(sample_weight, "sample_weight", len(xs))]
        )
        if estimate := self._option("distribution_estimation"):
            weights.append(np.asarray(estimate(xs)))
            target, options["target_weight"] = target.with_columns(w=np.asarray(estimate(xt))), "w"
        if weights:
            source, options["weight"] = source.with_columns(w=np.prod(weights, axis=0)), "w"
        model = fit(source, target, features="X", label=None if labels is None else "y", **options)

        for name in (*_BUILT_ON_DEMAND, "feature_names_in_"):
            self.__dict__.pop(name, None)
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)
        self.model_, self.xs_, self.xt_, self.ys_, self.n_features_in_ = (
            model,
            xs,
            xt,
            labels,
            xs.shape[1],
        )
        self._yt = target.get_column("yt", default=None)
        self.classes_ = (
            np.array([]) if labels is None else np.unique(labels[self._is_known(labels)])
        )
        self.n_iter_, self.log_ = max(1, model.report.iterations), {}
        if self._option("log"):
            self.log_ = dataclasses.asdict(model.report) | {
                "err": model.history["marginal_error"].to_list()
            }
        return self

    def fit_transform(
        self,
        Xs: ArrayLike,
        ys: ArrayLike | None = None,
        Xt: ArrayLike | None = None,
        yt: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        X_target: ArrayLike | None = None,
        y_target: ArrayLike | None = None,
    ) -> Any:
        self.fit(Xs, ys, Xt, yt, sample_weight=sample_weight, X_target=X_target, y_target=y_target)
        return self._moved(Xs)

    def transform(
        self,
        Xs: ArrayLike,
        ys: ArrayLike | None = None,
        Xt: ArrayLike | None = None,
        yt: ArrayLike | None = None,
        batch_size: int = 128,
    ) -> Any:
        """Moves source rows. Only a stated problem uses `ys`, or else the nearest row's class."""
        if pipelines.running(pipelines.PREDICTING):
            raise ValueError(
                "a Pipeline would move the rows that it predicts on as if they were the source's; "
                "use polars_gsot.sklearn.AdaptedClassifier or AdaptedRegressor instead"
            )
        return self._moved(Xs, ys)

    def _moved(self, Xs: ArrayLike, ys: ArrayLike | None = None) -> Any:
        points = self._new_points(Xs, "Xs")
        if np.array_equal(points, self.xs_, equal_nan=True) and (
            ys is None or self.ys_ is None or np.array_equal(ys, self.ys_)
        ):
            return self._as_output(self.model_.transported.to_numpy(writable=True), Xs)
        rows, label = pl.DataFrame({"X": points}), None
        if (
            ys is None
            and self.ys_ is not None
            and self._option("metric") in ("cosine", "manhattan", "cityblock")
        ):
            ys = self.ys_[self._nearest_source_rows(points)]
        if ys is not None and self.ys_ is not None:
            labels = arrays.labels(ys, "ys", len(points))
            rows, label = (
                rows.with_columns(y=arrays.label_column(labels, self._is_masked(self.ys_))),
                "y",
            )
        moved = rows.select(on("X").transform(self.model_, label)).to_series()
        return self._as_output(moved.to_numpy(writable=True), Xs)

    def inverse_transform(
        self,
        Xs: ArrayLike | None = None,
        ys: ArrayLike | None = None,
        Xt: ArrayLike | None = None,
        yt: ArrayLike | None = None,
        batch_size: int = 128,
    ) -> Array:
        """Moves the target rows `Xt` into the source domain."""
        rows = pl.DataFrame({"X": self._new_points(Xt, "Xt")})
        moved = rows.select(on("X").inverse_transform(self.model_))
        return moved.to_series().to_numpy(writable=True)

    def transform_labels(self, ys: ArrayLike | None = None) -> Array:
        """Each fitted target row's share of each class: `(n, classes)`, in sorted order."""
        check_is_fitted(self)
        given = self.ys_ if ys is None else ys
        if given is None:
            raise TypeError("the fit had no labels, so transform_labels needs ys")
        labels = arrays.labels(given, "ys", len(self.xs_))
        return arrays.propagate(self.coupling_.T, labels, self._is_known(labels))

    def inverse_transform_labels(self, yt: ArrayLike) -> Array:
        """Each fitted source row's share of each of the target's labels: `(m, classes)`."""
        check_is_fitted(self)
        labels = arrays.labels(yt, "yt", len(self.xt_))
        is_value = self._is_numeric(labels) or arrays.are_missing(labels).any()
        known = arrays.label_column(labels, not is_value and -1 not in self.classes_.tolist())
        return arrays.propagate(self.coupling_, labels, known.is_not_null().to_numpy())

    def set_output(self, *, transform: str | None = None) -> GroupSparseTransport:
        """Makes `transform` return a `"pandas"` or `"polars"` frame, or the `"default"` array."""
        # scikit-learn's own wrapper would rename the argument Xs, which POT's users pass by name.
        if transform not in (None, "default", "pandas", "polars"):
            raise ValueError(
                f'transform must be "default", "pandas" or "polars", but is {transform!r}'
            )
        if transform is not None:
            self._output = transform
        return self

    @cached_property
    def coupling_(self) -> Coupling:
        i, j, weight = (column.to_numpy() for column in self.model_.plan)
        return Coupling((weight, (i, j)), shape=(len(self.xs_), len(self.xt_)))

    @cached_property
    def mu_s(self) -> Array:
        return np.asarray(self.coupling_.sum(axis=1))

    @cached_property
    def mu_t(self) -> Array:
        return np.asarray(self.coupling_.sum(axis=0))

    @cached_property
    def cost_(self) -> Array:
        """The dense matrix of `metric` between the rows as given, which the solver never builds.

        A pair that the labels forbid has `limit_max` times the largest cost.
        """
        metric = self._option("metric") or "sqeuclidean"
        cost: Array = pairwise_distances(self.xs_, self.xt_, metric=metric, ensure_all_finite=False)
        known = getattr(self, "_yt", None)
        if known is not None and self.ys_ is not None:
            differ = self.ys_[:, None] != np.array(known.to_list(), dtype=object)
            are_known = self._is_known(self.ys_)[:, None] & known.is_not_null().to_numpy()
            cost[differ & are_known] = self._option("limit_max") * cost.max()
        return cost

    def _option(self, name: str) -> Any:
        return getattr(self, name)

    def _options(self) -> dict[str, Any]:
        options = among(self.get_params(deep=False))
        if options.get("metric") == "cityblock":
            options["metric"] = "manhattan"
        return ({"progress": True} if self._option("verbose") else {}) | options

    def _allows_gaps(self) -> bool:
        return self._option("missing") in ("keep", "skip")

    def _is_numeric(self, labels: Array) -> bool:
        has_fractions = labels.dtype.kind == "f" and bool((np.nan_to_num(labels) % 1).any())
        return has_fractions or self._option("outcome") == "numeric"

    def _is_masked(self, labels: Array) -> bool:
        """Whether -1 means unknown, as in POT.

        It is a value in a numeric outcome, beside one class, and where NaN or None means unknown.
        """
        if self._is_numeric(labels) or arrays.are_missing(labels).any():
            return False
        return len(set(labels.tolist())) > 2

    def _target_labels(self, given: Array, labels: Array) -> pl.Series:
        if self._is_numeric(labels) or arrays.are_missing(given).any():
            return arrays.label_column(given, is_masked=set(given.tolist()) == {-1})
        known = arrays.label_column(given, is_masked=True)
        is_class = not self._is_masked(labels) and -1 in labels.tolist()
        if is_class and 0 < known.null_count() < len(known):
            warnings.warn(
                "-1 is a class of ys, but in yt it was taken to mean unknown; mark the unknown "
                "rows of yt with NaN or None to use it as a class",
                stacklevel=3,
            )
        return known

    def _is_known(self, labels: Array) -> Array:
        return arrays.label_column(labels, self._is_masked(labels)).is_not_null().to_numpy()

    def _new_points(self, given: ArrayLike | None, name: str) -> Array:
        check_is_fitted(self)
        fork.require_threads()
        order = self.feature_names_in_.tolist() if hasattr(self, "feature_names_in_") else None
        points = arrays.points(given, name, order, self._allows_gaps())
        if points.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {points.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input; give {name} the fitted columns"
            )
        return points

    def _nearest_source_rows(self, points: Array) -> Any:
        """Under the two metrics that order neighbours otherwise than the model's own search."""
        metric, centre, unit = self._option("metric"), np.nanmean(self.xs_, axis=0), np.ones(1)
        if self.model_.report.standardize:
            unit = np.where(np.nanstd(self.xs_, axis=0) > 0, np.nanstd(self.xs_, axis=0), 1.0)
        elif metric == "cosine":
            centre = 0.0
        new, fitted = (np.nan_to_num((rows - centre) / unit) for rows in (points, self.xs_))
        return pairwise_distances_argmin(new, fitted, metric=metric)

    def _as_output(self, moved: Array, given: Any) -> Any:
        kind = getattr(self, "_output", get_config()["transform_output"])
        if kind == "default":
            return moved
        names = self.get_feature_names_out().tolist()
        if kind == "polars":
            return pl.DataFrame(moved, schema=names, orient="row")
        import pandas as pd

        return pd.DataFrame(
            moved, columns=names, index=given.index if isinstance(given, pd.DataFrame) else None
        )
