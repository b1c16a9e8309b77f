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
    if np.ma.isMaskedArray(given):
        given = np.ma.filled(np.ma.asarray(given).astype(np.result_type(given, np.float32)), np.nan)
    finite = "allow-nan" if allows_gaps else True
    checked: Array = check_array(
        given,
        dtype=[np.float64, np.float32],
        order="C",
        copy=True,
        input_name=name,
        ensure_all_finite=finite,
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
    return np.ascontiguousarray(checked[:, [names.index(field) for field in order]])


def labels(given: ArrayLike, name: str, rows: int) -> Array:
    if np.ma.is_masked(given):
        given = np.array(np.ma.asarray(given).tolist(), dtype=object)
    checked: Array = column_or_1d(given).copy()
    # Beside text, NumPy makes the text "nan" of a NaN.
    if checked.dtype.kind == "U" and are_missing(objects := np.array(given, object).ravel()).any():
        checked = objects
    if len(checked) != rows:
        raise ValueError(f"{name} has {len(checked)} labels for {rows} rows")
    return checked


def are_missing(values: Array) -> Array:
    """Whether each label is None, NaN or pandas' NA."""

    def is_present(value: Any) -> bool:
        is_itself = value == value
        return value is not None and isinstance(is_itself, bool | np.bool_) and bool(is_itself)

    return np.array([not is_present(value) for value in values.tolist()], dtype=bool)


def label_column(values: Array, is_masked: bool) -> pl.Series:
    """The labels, with null where they are missing, and if `is_masked` for -1."""
    unknown = (-1, "-1") if is_masked else ()
    given = zip(values.tolist(), are_missing(values), strict=True)
    return pl.Series([None if is_gap or value in unknown else value for value, is_gap in given])


def propagate(coupling: Any, values: Array, is_known: Array) -> Array:
    """Each row's share of each known label among the coupling's columns."""
    codes = np.unique(values[is_known], return_inverse=True)[1]
    entries = (np.ones(len(codes)), (np.flatnonzero(is_known), codes))
    members = sparse.csr_array(entries, shape=(len(values), codes.max(initial=-1) + 1))
    flows: Array = (coupling @ members).toarray()
    totals = flows.sum(axis=1, keepdims=True)
    shares: Array = flows / np.where(totals > 0, totals, 1)
    return shares
