"""Arrays and labels as scikit-learn and POT pass them."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.utils.validation import check_array, column_or_1d

Array = NDArray[Any]


def column_names(points: Any) -> list[str] | None:
    names = list(getattr(points, "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def points(given: ArrayLike | None, name: str, order: list[str] | None, allows_gaps: bool) -> Array:
    """The rows, with any named columns put in `order`."""
    if given is None:
        raise TypeError(f"{name} is needed; pass the rows by name, as {name}=")
    finite = "allow-nan" if allows_gaps else True
    checked: Array = check_array(
        given, dtype=[np.float64, np.float32], order="C", input_name=name, ensure_all_finite=finite
    )
    names = column_names(given)
    if order is None or names is None or names == order:
        return checked
    if sorted(names) != sorted(order) or len(set(names)) < len(names):
        lacking, extra = sorted(set(order) - set(names)), sorted(set(names) - set(order))
        raise ValueError(
            f"{name} lacks the columns {lacking[:10]} of the source and has {extra[:10]} instead; "
            "use the same names, or pass arrays to match by position"
        )
    return np.ascontiguousarray(checked[:, [names.index(own) for own in order]])


def labels(given: ArrayLike, name: str, rows: int) -> Array:
    checked: Array = column_or_1d(given)
    if len(checked) != rows:
        raise ValueError(f"{name} has {len(checked)} labels for {rows} rows")
    return checked


def label_column(values: Array, is_masked: bool) -> pl.Series:
    """The labels, with null for NaN, and if `is_masked` for -1."""
    unknown = (-1, "-1") if is_masked else ()
    return pl.Series([None if own != own or own in unknown else own for own in values.tolist()])


def propagate(coupling: Any, values: Array, is_known: Array) -> Array:
    """Each row's share of each known label among the coupling's columns."""
    codes = np.unique(values[is_known], return_inverse=True)[1]
    entries = (np.ones(len(codes)), (np.flatnonzero(is_known), codes))
    members = sparse.csr_array(entries, shape=(len(values), codes.max(initial=-1) + 1))
    flows: Array = (coupling @ members).toarray()
    totals = flows.sum(axis=1, keepdims=True)
    shares: Array = flows / np.where(totals > 0, totals, 1)
    return shares
