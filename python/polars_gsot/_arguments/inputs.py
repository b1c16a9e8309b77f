"""From whatever users pass as a table or a column to Polars' own types."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

import polars as pl
import polars.selectors as cs

from polars_gsot._arguments.options import Column
from polars_gsot._arguments.pandas import is_frame, to_polars


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = ...) -> object: ...


class ArrowArray(Protocol):
    def __arrow_c_array__(self, requested_schema: Any = ...) -> object: ...


class ArrayLike(Protocol):
    def __array__(self) -> Any: ...


Table = pl.DataFrame | pl.LazyFrame | pl.Series | ArrowStream | ArrowArray | ArrayLike


def expression(column: Column, role: str) -> pl.Expr:
    if isinstance(column, str):
        return pl.col(column)
    if isinstance(column, pl.Expr):
        return column
    raise TypeError(f"{role} must be a column name or an expression, not {type(column).__name__}")


def exactly(name: str) -> pl.Expr:
    """The column of this name, even if `pl.col` would read the name as a pattern."""
    is_pattern = name == "*" or (name.startswith("^") and name.endswith("$"))
    return cs.by_name(name).as_expr() if is_pattern else pl.col(name)


def expansion(features: pl.Expr, role: str) -> dict[str, pl.Expr]:
    """If selectors are packed into one column, a struct that names the columns that they find.

    It is one value of that type, as the features may have any number of rows.
    """
    if not features.meta.has_multiple_outputs() or not features.meta.pop():
        return {}
    # The suffixes keep a column that two selectors find from clashing with itself.
    selectors = (leaf for leaf in _leaves(features) if leaf.meta.has_multiple_outputs())
    found = [leaf.is_null().name.suffix("\1" * k) for k, leaf in enumerate(selectors)]
    return {role: pl.dtype_of(pl.struct(found)).default_value()} if found else {}


def listed(columns: Any) -> Any:
    """Names as a list, if they come as pandas' index, an array or a series."""
    is_array = hasattr(columns, "__array__") and not isinstance(columns, str | pl.Expr)
    return [str(name) for name in columns] if is_array else columns


def is_masked(values: Any) -> bool:
    """Whether this is one of NumPy's masked arrays, whose mask a conversion would drop."""
    return hasattr(values, "mask") and hasattr(values, "filled")


def _names_in(used: Iterable[Any]) -> set[str] | None:
    """The columns that names and expressions refer to; `None` if that depends on the table."""
    names: set[str] = set()
    for column in map(listed, used):
        if isinstance(column, str):
            column = pl.col(column)
        if isinstance(column, pl.Expr):
            if any(_is_open_ended(leaf) for leaf in _leaves(column)):
                return None
            names.update(column.meta.root_names())
        elif isinstance(column, Sequence):
            if (inner := _names_in(column)) is None:
                return None
            names |= inner
    return names


def _leaves(node: pl.Expr) -> list[pl.Expr]:
    children = node.meta.pop()
    return [leaf for child in children for leaf in _leaves(child)] if children else [node]


def _is_open_ended(leaf: pl.Expr) -> bool:
    return not leaf.meta.is_column() and leaf.meta.is_column_selection()


def _only(data: Any, names: set[str] | None) -> Any:
    """Another library's table with only these columns, since the others may not convert."""
    present = list(data.columns if is_frame(data) else getattr(data, "column_names", data.columns))
    kept = [name for name in present if str(name) in (names or ())]
    if not kept or kept == present:
        return data
    if type(data).__name__ == "DuckDBPyRelation":
        return data.project(", ".join('"' + name.replace('"', '""') + '"' for name in kept))
    return (
        data.loc[:, kept] if hasattr(data, "loc") else getattr(data, "select", lambda _: data)(kept)
    )


def table(
    data: Table, side: str, features: Any, *others: Any
) -> pl.DataFrame | pl.LazyFrame | pl.Series:
    """A frame with at least the columns that are named, or a series of the features themselves."""
    if isinstance(data, pl.DataFrame | pl.LazyFrame | pl.Series):
        return data
    names = _names_in([features, *others])
    if is_frame(data):
        return to_polars(_only(data, names), plain=_names_in(others) or ())
    if hasattr(data, "read_all"):
        data = data.read_all()  # Arrow's readers cannot select columns, and its tables can.
    is_arrow = hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__")
    if is_arrow and not hasattr(data, "columns"):
        series = pl.Series(data)  # type: ignore[arg-type]
        return series.struct.unnest() if series.dtype == pl.Struct else series
    if is_arrow:
        return pl.DataFrame(_only(data, names))
    if hasattr(data, "__array__"):
        return matrix(data, f"the {side}")
    raise TypeError(
        f"the {side} must be a DataFrame, LazyFrame, Series, 2-D NumPy array or Arrow table, "
        f"not {type(data).__name__}"
    )


def source_table(data: Table, features: Any, *others: Any) -> pl.DataFrame | pl.LazyFrame:
    frame = table(data, "source", features, *others)
    if isinstance(frame, pl.Series):
        raise TypeError("the source must be a table that holds the features and the labels")
    return frame


def matrix(data: Any, name: str) -> pl.Series:
    """A series with one row for each of a matrix's."""
    if isinstance(data, pl.DataFrame):
        return data.to_struct()
    if not isinstance(data, pl.Series) and hasattr(data, "__array__"):
        if is_masked(data) and data.dtype.kind in "biuf":
            data = data.astype("f4" if data.dtype == "f4" else "f8").filled(float("nan"))
        data = data.__array__()
        if data.ndim not in (1, 2) or data.dtype.kind not in "biuf" or 0 in data.shape:
            raise ValueError(
                f"{name} must be a 2-D array of numbers that is not empty, "
                f"but has shape {data.shape} and type {data.dtype}"
            )
        return pl.Series(data.astype("f4" if data.dtype == "f4" else "f8", order="C", copy=False))
    return data if isinstance(data, pl.Series) else pl.Series(data, dtype=pl.List(pl.Float64))


def select(frame: pl.LazyFrame, columns: Mapping[str, pl.Expr], side: str) -> pl.LazyFrame:
    """One column for each role, named by the role, a space and its own name. Nothing is read."""
    selected = []
    for role, column in columns.items():
        try:
            schema = frame.select(column).collect_schema()
        except pl.exceptions.ColumnNotFoundError:
            names = frame.collect_schema().names()
            lacking = [name for name in column.meta.root_names() if name not in names]
            if not lacking:
                raise
            raise _not_found(lacking[0], names, side) from None
        if len(schema) != 1:
            raise ValueError(
                f"{column} gives {len(schema)} columns of the {side}, but one is needed; "
                "several features go in pl.struct(...)"
            )
        [(name, dtype)] = schema.items()
        if dtype == pl.Object:
            raise TypeError(f'column "{name}" of the {side} holds Object values; convert them')
        selected.append(column.alias(f"{role} {name}"))
    return frame.select(selected)


def by_role(frames: Iterable[pl.DataFrame]) -> dict[str, pl.Series]:
    """The columns that `select` has named."""
    named = ((series.name.partition(" "), series) for frame in frames for series in frame)
    return {role: series.alias(name) for (role, _, name), series in named}


def _not_found(name: str, names: list[str], side: str) -> Exception:
    def folded(text: str) -> str:
        return "".join(text.replace("\ufeff", "").replace("_", " ").lower().split())

    remedy = f"it has {names[:20]}; rename one of those, or name another"
    if close := [other for other in names if folded(other) == folded(name)]:
        remedy = f"rename {close[0]!r}, which differs only in case or spaces"
    elif len(names) == 1 and any(mark in names[0] for mark in ";\t|"):
        remedy = f"its only column is {names[0]!r}, so read the file with another separator="
    elif any("\r" in other for other in names):
        remedy = 'its header runs on into its rows, so read the file with eol_char="\\r"'
    elif "" in names or "_duplicated_0" in names:
        remedy = f"it has {names[:20]}; if a title stands above the header, pass skip_rows="
    return pl.exceptions.ColumnNotFoundError(f'the {side} has no column "{name}"; {remedy}')


def target_frame(
    target: Table, features: pl.Expr, options: Mapping[str, Any]
) -> pl.DataFrame | pl.LazyFrame:
    """The target's features and other columns as in `select`; lazy only if the target is."""
    columns = {"target": features} | named_columns(
        options, "target_weight", "target_label", "target_covariates", "target_key"
    )
    frame = table(target, "target", *columns.values())
    if isinstance(frame, pl.Series):
        frame, columns["target"] = frame.to_frame(), pl.first()
    else:
        columns |= expansion(features, "target_expansion")
    selected = select(frame.lazy(), columns, "target")
    return selected if isinstance(frame, pl.LazyFrame) else selected.collect()


def named_columns(options: Mapping[str, Any], *roles: str) -> dict[str, pl.Expr]:
    given = [role for role in roles if options.get(role) is not None]
    return {role: expression(options[role], role) for role in given}
