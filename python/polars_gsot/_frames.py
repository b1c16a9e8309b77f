"""Between the tables that users hold, Polars' frames, and what their estimators expect."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from polars_gsot import _arrays, _inputs


def is_pandas(table: Any) -> bool:
    return hasattr(table, "iloc") and hasattr(table, "columns")


def _is_frame(table: Any) -> bool:
    is_arrow = hasattr(table, "__arrow_c_stream__") and hasattr(table, "columns")
    return is_arrow or is_pandas(table) or isinstance(table, pl.LazyFrame)


def _frame(table: Any, name: str) -> pl.DataFrame:
    if not _is_frame(table):
        return pl.DataFrame({"X": _arrays.points(table, name, None, allows_gaps=True)})
    if is_pandas(table):
        table = table.reset_index(drop=True).rename(columns=str)
    frame = _inputs.table(table, name, [])
    assert not isinstance(frame, pl.Series)
    return frame.lazy().collect()


def pair(source: Any, target: Any) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Both with the source's columns, by name if both have names. An array is one column."""
    rows = _frame(source, "X")
    if not _is_frame(source):
        return rows, _frame(np.asanyarray(for_an_estimator(target)), "X_target")
    if not _is_frame(target):
        points = _arrays.points(target, "X_target", None, allows_gaps=True)
        if points.shape[1] != rows.width:
            raise ValueError(
                f"X_target has {points.shape[1]} columns, but X has {rows.width}; use the same"
            )
        return rows, pl.DataFrame(points, schema=rows.columns, orient="row")
    others = _frame(target, "X_target")
    if lacking := [name for name in rows.columns if name not in others.columns]:
        raise ValueError(f"X_target lacks the columns {lacking[:10]} of X; use the same names")
    return rows, others[rows.columns]


def with_types_of(original: pl.DataFrame, moved: pl.Series) -> pl.DataFrame:
    """The moved features as columns, whole numbers and flags again if they still are."""
    if moved.dtype != pl.Struct:
        return moved.to_frame(original.columns[0])

    def restored(column: pl.Series, dtype: pl.DataType) -> pl.Series:
        if not (dtype.is_integer() or dtype == pl.Boolean):
            return column
        cast = column.cast(dtype, strict=False)
        return cast if cast.cast(column.dtype).equals(column) else column

    return pl.DataFrame(list(map(restored, moved.struct.unnest(), original.dtypes)))


def like(original: Any, rows: pl.DataFrame) -> Any:
    """The rows as pandas' frame if the original is one, as an array if they are one, or as is."""
    if rows.width == 1 and isinstance(rows.dtypes[0], pl.Array) and not _is_frame(original):
        return rows.to_series().to_numpy(writable=True)
    if not is_pandas(original):
        return rows
    import pandas as pd

    frame = rows.to_pandas()
    for name, dtype in original.dtypes.items():
        if str(name) in frame and isinstance(dtype, pd.CategoricalDtype):
            values = frame[str(name)].astype(object)
            new = pd.Index(values.dropna().unique()).difference(dtype.categories)
            categories = dtype.categories.append(new) if len(new) else dtype.categories
            frame[str(name)] = values.astype(pd.CategoricalDtype(categories, dtype.ordered))
    return frame.rename(columns={str(name): name for name in original.columns})


def for_an_estimator(table: Any) -> Any:
    """scikit-learn takes arrays, and the frames of pandas and Polars, but no other table."""
    return _frame(table, "X") if _is_frame(table) and not is_pandas(table) else table
