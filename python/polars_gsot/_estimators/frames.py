"""Between the tables that users hold, Polars' frames, and what their estimators expect."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from polars_gsot._arguments import inputs, pandas
from polars_gsot._estimators import arrays


def _is_frame(table: Any) -> bool:
    is_arrow = hasattr(table, "__arrow_c_stream__") and hasattr(table, "columns")
    return is_arrow or pandas.is_frame(table) or isinstance(table, pl.LazyFrame)


def _frame(table: Any, name: str, columns: list[str] | None = None) -> pl.DataFrame:
    """With at least those of the `columns` that it has, or else with all."""
    if not _is_frame(table):
        return pl.DataFrame({"X": arrays.points(table, name, None, allows_gaps=True)})
    frame = inputs.table(table, name, columns or pl.all())
    assert not isinstance(frame, pl.Series)
    return frame.lazy().collect()


def pair(source: Any, target: Any) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Both with the source's columns, by name if both have names. An array is one column."""
    rows = _frame(source, "X")
    if not _is_frame(source):
        return rows, _frame(np.asanyarray(for_an_estimator(target)), "X_target")
    if not _is_frame(target):
        points = arrays.points(target, "X_target", None, allows_gaps=True)
        if points.shape[1] != rows.width:
            raise ValueError(
                f"X_target has {points.shape[1]} columns, but X has {rows.width}; use the same"
            )
        return rows, pl.DataFrame(points, schema=rows.columns, orient="row")
    others = _frame(target, "X_target", rows.columns)
    if lacking := [name for name in rows.columns if name not in others.columns]:
        raise ValueError(f"X_target lacks the columns {lacking[:10]} of X; use the same names")
    return rows, pl.DataFrame([others[name] for name in rows.columns])


def movable(*tables: pl.DataFrame) -> list[str]:
    """The columns but those of whole numbers that a float cannot hold, which are identifiers."""

    def fits(given: pl.Series) -> bool:
        return not given.dtype.is_integer() or given.equals(
            given.cast(pl.Float64).cast(given.dtype, strict=False)
        )

    return [name for name in tables[0].columns if all(fits(table[name]) for table in tables)]


def with_moved(original: pl.DataFrame, moved: pl.Series) -> pl.DataFrame:
    """The table with its moved features, which are whole numbers and flags again if they can be."""
    if moved.dtype != pl.Struct:
        return moved.to_frame(original.columns[0])

    def restored(column: pl.Series) -> pl.Series:
        given = original[column.name]
        if given.cast(column.dtype).equals(column):
            return given
        if not (given.dtype.is_integer() or given.dtype == pl.Boolean):
            return column
        cast = column.cast(given.dtype, strict=False)
        return cast if cast.cast(column.dtype).equals(column) else column

    return original.with_columns(map(restored, moved.struct.unnest()))


def like(original: Any, rows: pl.DataFrame) -> Any:
    """The rows as pandas' frame if the original is one, as an array if they are one, or as is."""
    if rows.width == 1 and isinstance(rows.dtypes[0], pl.Array) and not _is_frame(original):
        return rows.to_series().to_numpy(writable=True)
    return pandas.like(original, rows) if pandas.is_frame(original) else rows


def for_an_estimator(table: Any) -> Any:
    """scikit-learn takes arrays, and the frames of pandas and Polars, but no other table."""
    return _frame(table, "X") if _is_frame(table) and not pandas.is_frame(table) else table
