"""Solving once, outside a query."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import polars as pl
import polars.selectors as cs

from polars_gsot import _inputs, _native, _options
from polars_gsot._inputs import ArrayLike, Table
from polars_gsot._model import Model, Solution
from polars_gsot._options import Column, Options, SolverOptions

if TYPE_CHECKING:
    from typing_extensions import Unpack

Values = pl.Series | Sequence[Any] | ArrayLike


def fit(
    source: Table,
    target: Table,
    *,
    features: Column | Sequence[str],
    label: Column,
    **options: Unpack[Options],
) -> Model:
    """Solves the transport from `source` to `target`, and returns every result.

    `features` is a column name, a list of names, a selector or an expression. A selector is
    resolved on the source, and leaves out the columns named by `label` and `weight`.
    """
    encoded = _options.encode(options)
    frame = _inputs.table(source, "source")
    if isinstance(frame, pl.Series):
        raise TypeError("the source must be a table that holds the features and the labels")
    columns = {"label": _inputs.expression(label, "label")}
    columns |= _inputs.named_columns(options, "weight")
    reserved = [name for name in (label, options.get("weight")) if isinstance(name, str)]
    columns["features"] = _features(features, frame.lazy(), reserved)
    frames = (
        _inputs.select(frame.lazy(), columns, "source").collect(),
        _inputs.target_frame(target, columns["features"], options).lazy().collect(),
    )
    inputs = {}
    for series in (series for frame in frames for series in frame):
        role, name = series.name.split(" ", 1)
        inputs[role] = series.alias(name)
    return Model(_native.fit(*_roles_and_columns(inputs), encoded), inputs["label"].dtype)


def solve(
    cost: pl.DataFrame | Values,
    labels: Values,
    *,
    weight: Values | None = None,
    target_weight: Values | None = None,
    target_label: Values | None = None,
    **options: Unpack[SolverOptions],
) -> Solution:
    """Solves for your own `m × n` cost matrix. The other arguments hold one value for each row."""
    encoded = _options.encode(options, SolverOptions)
    rows = _inputs.matrix(cost, "cost").alias("cost")
    if rows.has_nulls():
        raise ValueError(f"row {rows.is_null().arg_max()} of the cost is null; give every cost")
    inputs = {"cost": rows}
    given = {
        "label": labels,
        "weight": weight,
        "target_weight": target_weight,
        "target_label": target_label,
    }
    for role, values in given.items():
        if isinstance(values, str | pl.Expr):
            raise TypeError(f"solve has no frame to look in, so {role} must hold the values")
        if values is not None:
            inputs[role] = _series(role, values)
    return Solution(_native.solve(*_roles_and_columns(inputs), encoded), inputs["label"].dtype)


def _series(name: str, values: Any) -> pl.Series:
    if getattr(values, "dtype", None) == "object":
        values = values.tolist()
    is_numeric_list = name.endswith("weight") and isinstance(values, Sequence)
    return pl.Series(name, values, dtype=pl.Float64 if is_numeric_list else None)


def _roles_and_columns(inputs: Mapping[str, pl.Series]) -> tuple[str, list[pl.Series]]:
    return json.dumps(list(inputs)), list(inputs.values())


def _features(features: Any, source: pl.LazyFrame, reserved: list[str]) -> pl.Expr:
    """One expression that gives the features of either frame."""
    if cs.is_selector(features):
        features = [name for name in cs.expand_selector(source, features) if name not in reserved]
    if isinstance(features, str | pl.Expr):
        column = _inputs.expression(features, "features")
        if not column.meta.has_multiple_outputs():
            return column
        if len(source.select(column).collect_schema()) == 1:
            return column
        features = [column]
    if not isinstance(features, Sequence) or len(features) == 0:
        raise ValueError(f"features must name at least one column, but gives {features!r}")
    return pl.struct(features).alias("features")
