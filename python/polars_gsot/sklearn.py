"""An estimator with the methods and conventions of POT's `ot.da` transports."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import polars as pl

from polars_gsot import _extras

_extras.require("sklearn", "sklearn", "scipy", "numpy")

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.metrics import pairwise_distances_argmin
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from polars_gsot import fit, on

__all__ = ["GroupSparseTransport"]

Array = NDArray[Any]


class GroupSparseTransport(BaseEstimator):  # type: ignore[misc]
    """Group-sparse transport in place of `ot.da.SinkhornL1l2Transport`.

    The parameters are the options of `polars_gsot.fit`, and `None` leaves one at its default.
    For the source's own class shares, pass `class_shares="source"`.

    After `fit`, `model_` is the `polars_gsot.Model`, `coupling_` the plan as a sparse matrix,
    `classes_` the sorted labels, `xs_` and `xt_` the points, and `mu_s` and `mu_t` their masses.
    """

    def __init__(
        self,
        *,
        smoothness: float | None = None,
        group_sparsity: float | None = None,
        gamma: float | None = None,
        rho: float | None = None,
        cost_scale: str | float | None = None,
        metric: str | None = None,
        standardize: bool | None = None,
        mapping: str | None = None,
        class_shares: str | Mapping[Any, float] | None = None,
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

    def fit(
        self, Xs: ArrayLike, ys: ArrayLike, Xt: ArrayLike, yt: ArrayLike | None = None
    ) -> GroupSparseTransport:
        """Solves the transport. In `yt`, -1 marks a target row whose label is unknown."""
        self.xs_, self.xt_ = _points(Xs, "Xs"), _points(Xt, "Xt")
        self.ys_ = _labels(ys, "ys", len(self.xs_))
        source = pl.DataFrame({"X": self.xs_, "y": self.ys_.tolist()})
        target = pl.DataFrame({"X": self.xt_})
        options = {name: value for name, value in self.get_params().items() if value is not None}
        if yt is not None:
            labels = _labels(yt, "yt", len(self.xt_)).tolist()
            known = [None if label in (-1, "-1") else label for label in labels]
            if any(label is not None for label in known):
                target, options["target_label"] = target.with_columns(yt=pl.Series(known)), "yt"
        self.model_ = fit(source, target, features="X", label="y", **options)
        i, j, weight = (column.to_numpy() for column in self.model_.plan)
        self.coupling_ = sparse.csr_array((weight, (i, j)), shape=(len(source), len(target)))
        self.mu_s, self.mu_t = self.coupling_.sum(axis=1), self.coupling_.sum(axis=0)
        self.classes_ = np.unique(self.ys_)
        self.n_features_in_ = self.xs_.shape[1]
        return self

    def fit_transform(
        self, Xs: ArrayLike, ys: ArrayLike, Xt: ArrayLike, yt: ArrayLike | None = None
    ) -> Array:
        return self.fit(Xs, ys, Xt, yt).transform(Xs)

    def transform(
        self,
        Xs: ArrayLike,
        ys: ArrayLike | None = None,
        Xt: ArrayLike | None = None,
        yt: ArrayLike | None = None,
        batch_size: int = 128,
    ) -> Array:
        """Moves source rows. Without `ys`, a new row takes its nearest fitted row's class."""
        check_is_fitted(self)
        points = _points(Xs, "Xs")
        if np.array_equal(points, self.xs_) and (ys is None or np.array_equal(ys, self.ys_)):
            return self.model_.transported.to_numpy(writable=True)
        if ys is None:
            ys = self.ys_[self._nearest_source_rows(points)]
        rows = pl.DataFrame({"X": points, "y": _labels(ys, "ys", len(points)).tolist()})
        return rows.select(on("X").transform(self.model_, "y")).to_series().to_numpy(writable=True)

    def inverse_transform(
        self,
        Xs: ArrayLike | None = None,
        ys: ArrayLike | None = None,
        Xt: ArrayLike | None = None,
        yt: ArrayLike | None = None,
        batch_size: int = 128,
    ) -> Array:
        """Moves the target rows `Xt` into the source domain."""
        check_is_fitted(self)
        if Xt is None:
            raise TypeError("inverse_transform needs the target rows by name, as Xt=")
        rows = pl.DataFrame({"X": _points(Xt, "Xt")})
        moved = rows.select(on("X").inverse_transform(self.model_))
        return moved.to_series().to_numpy(writable=True)

    def transform_labels(self, ys: ArrayLike | None = None) -> Array:
        """Each fitted target row's share of each class: `(n, classes)`, in sorted order."""
        check_is_fitted(self)
        return _propagate(
            self.coupling_.T, _labels(self.ys_ if ys is None else ys, "ys", len(self.xs_))
        )

    def inverse_transform_labels(self, yt: ArrayLike) -> Array:
        """Each fitted source row's share of each of the target's labels: `(m, classes)`."""
        check_is_fitted(self)
        return _propagate(self.coupling_, _labels(yt, "yt", len(self.xt_)))

    def _nearest_source_rows(self, points: Array) -> Any:
        if points.shape[1] != self.n_features_in_:
            raise ValueError(
                f"Xs has {points.shape[1]} features, but {self.n_features_in_} were fitted"
            )
        options, centre, unit = self.get_params(), self.xs_.mean(axis=0), np.ones(1)
        if options["standardize"]:
            unit = np.where(self.xs_.std(axis=0) > 0, self.xs_.std(axis=0), 1.0)
        elif options["metric"] == "cosine":
            centre = 0.0
        metric = options["metric"] if options["metric"] in ("cosine", "manhattan") else "euclidean"
        new, fitted = (points - centre) / unit, (self.xs_ - centre) / unit
        return pairwise_distances_argmin(new, fitted, metric=metric)


def _points(points: ArrayLike, name: str) -> Array:
    checked: Array = check_array(points, dtype=[np.float64, np.float32], order="C", input_name=name)
    return checked


def _labels(labels: ArrayLike, name: str, rows: int) -> Array:
    checked: Array = column_or_1d(labels)
    if len(checked) != rows:
        raise ValueError(f"{name} has {len(checked)} labels for {rows} rows")
    return checked


def _propagate(coupling: Any, labels: Array) -> Array:
    codes = np.unique(labels, return_inverse=True)[1]
    members = sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    flows: Array = (coupling @ members).toarray()
    totals = flows.sum(axis=1, keepdims=True)
    shares: Array = flows / np.where(totals > 0, totals, 1)
    return shares
