"""An adapter for SKADA's domain adaptation pipelines."""

from __future__ import annotations

from typing import Any, ClassVar

from polars_gsot._support import extras

extras.require("skada", "skada")

import numpy as np
from numpy.typing import ArrayLike, NDArray
from skada.base import BaseAdapter
from skada.utils import check_X_domain
from sklearn.base import clone
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import check_is_fitted

from polars_gsot._estimators import arrays, pipelines
from polars_gsot.sklearn import GroupSparseTransport

__all__ = ["GroupSparseTransportAdapter"]


class GroupSparseTransportAdapter(BaseAdapter):  # type: ignore[misc]
    """Moves the source rows onto the target, and passes the target rows through.

    `transport` holds the options; by default it is `GroupSparseTransport()`. Several source or
    target domains are pooled, and the target's labels are never used. In a pipeline, the class
    weights go on to a last step that has `set_fit_request(sample_weight=True)`.

    Examples:
        >>> X, y = np.c_[[1, 2, 3, 7, 8, 9, 101, 102, 103, 107, 108, 109]], [0] * 3 + [1] * 3
        >>> domains = np.repeat([1, -1], 6)
        >>> adapter = GroupSparseTransportAdapter()
        >>> round(adapter.fit_transform(X, y + [-1] * 6, sample_domain=domains).mean())
        105
    """

    __metadata_request__fit: ClassVar = {"sample_weight": True}

    def __init__(self, transport: GroupSparseTransport | None = None) -> None:
        self.transport = transport

    def set_params(self, **params: Any) -> GroupSparseTransportAdapter:
        """Options such as `transport__smoothness` can be set on the default transport too."""
        if params.get("transport", self.transport) is None and any("__" in key for key in params):
            params["transport"] = GroupSparseTransport()
        super().set_params(**params)
        return self

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        sample_domain: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> GroupSparseTransportAdapter:
        points, is_source = _split(X, sample_domain, allow_source=True)
        transport = GroupSparseTransport() if self.transport is None else clone(self.transport)
        labels = None if y is None else np.asarray(y)[is_source]
        # SKADA hides the target's outcomes as NaN in a regression, and as -1 among classes.
        is_regression = y is not None and arrays.are_missing(np.asarray(y)[~is_source]).all()
        if (
            is_regression
            and np.asarray(y).dtype.kind == "f"
            and transport.get_params()["outcome"] is None
        ):
            transport.set_params(outcome="numeric")
        weights = None if sample_weight is None else np.asarray(sample_weight)[is_source]
        self.transport_ = transport.fit(
            points[is_source], labels, points[~is_source], sample_weight=weights
        )
        return self

    def fit_transform(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        sample_domain: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Any:
        self.fit(X, y, sample_domain=sample_domain, sample_weight=sample_weight)
        moved = self.transform(X, sample_domain=sample_domain, allow_source=True)
        if not _are_weights_requested():
            return moved
        weights = np.ones(len(moved)) if sample_weight is None else np.array(sample_weight, float)
        is_source = _split(X, sample_domain, allow_source=True)[1]
        fitted = self.transport_.model_.weights.fill_null(0).to_numpy()
        weights[is_source] = fitted * weights[is_source].mean()
        return moved, {"sample_weight": weights}

    def transform(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        sample_domain: ArrayLike | None = None,
        allow_source: bool = False,
        **params: Any,
    ) -> NDArray[Any]:
        check_is_fitted(self)
        points, is_source = _split(X, sample_domain, allow_source)
        if is_source.any():
            points[is_source] = self.transport_._moved(points[is_source])
        return points


def _are_weights_requested() -> bool:
    """SKADA fails if an adapter hands on weights that the learner has not asked for."""
    nearest = pipelines.running(pipelines.FITTING)[:1]
    return any(
        get_routing_for_object(pipeline[-1]).consumes("fit", ["sample_weight"])
        for pipeline in nearest
    )


def _split(
    X: ArrayLike, sample_domain: ArrayLike | None, allow_source: bool
) -> tuple[NDArray[Any], NDArray[Any]]:
    """A copy of the points, and which of them are the source's."""
    points = arrays.points(X, "X", None, allows_gaps=True)
    # SKADA's check refuses gaps, which the transport may keep.
    domains = check_X_domain(np.zeros((len(points), 1)), sample_domain, allow_source=allow_source)[
        1
    ]
    return points, np.asarray(domains) >= 0
