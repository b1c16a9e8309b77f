"""Solving once, outside a query."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import polars as pl
import polars.selectors as cs

from polars_gsot import _native
from polars_gsot._arguments import batches, inputs
from polars_gsot._arguments.batches import Columns
from polars_gsot._arguments.help import listing
from polars_gsot._arguments.inputs import ArrayLike, Table
from polars_gsot._arguments.options import Column, HarmonizeOptions, Options, SolverOptions, encode
from polars_gsot._fitting import streaming
from polars_gsot._fitting.streaming import Runner
from polars_gsot._models import keys
from polars_gsot._models.batch_model import BatchModel
from polars_gsot._models.model import Model, Solution
from polars_gsot._support import fork

Values = pl.Series | Sequence[Any] | ArrayLike


@listing(Options)
def fit(
    source: Table,
    target: Table,
    *,
    features: Column | Sequence[str],
    label: Column | None,
    key: Column | None = None,
    target_key: Column | None = None,
    **options: Unpack[Options],
) -> Model:
    """Solves the transport from `source` to `target`, and returns every result.

    `features` is a column name, a list of names, a selector or an expression. A selector is
    resolved on the source, and leaves out the columns named by `label`, `weight` and `key`. The
    plan calls rows by `key` and `target_key`, or else by their positions. With a number for
    `max_rows`, a large `LazyFrame` is sampled while it streams.

    Examples:
        >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
        >>> target = source.select(pl.col("x") + 100)
        >>> model = gsot.fit(source, target, features="x", label="kind")
        >>> model.report.reason, round(model.transported.mean())
        ('drift', 105)
    """
    fork.require_threads()
    frame = inputs.source_table(source, features, label, key, options.get("weight"))
    named = {"label": label, "key": key, "target_key": target_key}
    return fit_parts([frame], [target], features, named, options, streaming.run_here)


def fit_parts(
    source: Sequence[pl.DataFrame | pl.LazyFrame],
    target: Sequence[Table],
    features: Column | Sequence[str],
    named: Mapping[str, Column | None],
    options: Options,
    run: Runner,
) -> Model:
    """As `fit`, for tables in parts, which `run` reads. The label and the keys are `named`."""
    encoded = encode(options)
    _refuse_null_results(options)
    given, label, roles = {**named, **options}, named["label"], ("label", "weight", "key")
    columns = inputs.named_columns(given, *roles)
    reserved = [name for name in map(given.get, roles) if isinstance(name, str)]
    columns["features"] = feature_column(features, source[0].lazy(), reserved)
    columns |= inputs.expansion(columns["features"], "expansion")
    sources = [inputs.select(part.lazy(), columns, "source") for part in source]
    targets = [inputs.target_frame(part, columns["features"], given).lazy() for part in target]
    is_lazy = any(isinstance(part, pl.LazyFrame) for part in (*source, *target))
    max_rows = options.get("max_rows")
    if is_lazy and max_rows is not None and max_rows != "auto":
        tables = streaming.read_draws([sources, targets], int(max_rows), options, run)
    else:
        tables = streaming.read_whole([sources, targets], run)
    by_role = inputs.by_role(tables.frames)
    names = [_column_name(column) for column in (label, options.get("target_label"))]
    encoded = json.dumps(json.loads(encoded) | {"label_names": names})
    sides = zip(("key", "target_key"), tables.positions or (None, None), strict=True)
    kept = [keys.packed(by_role[role], rows) if role in by_role else None for role, rows in sides]
    with tables.renumbering_rows():
        native, notes = _native.fit(*_roles_and_columns(by_role), encoded, tables.describe(), kept)
        _warn(notes, stacklevel=4)
    label_type = by_role["label"].dtype if label is not None else pl.Null()
    if not tables.draws or len(tables.frames[0]) == tables.draws[0].height:
        return Model(native, label_type)
    return streaming.StreamedModel(native, label_type, pl.concat(sources), tables.draws[0])


@listing(HarmonizeOptions)
def fit_batches(
    table: Table,
    *,
    features: Column | Sequence[str],
    batch: Columns,
    label: Column | None = None,
    covariates: Columns | None = None,
    reference: Any = None,
    **options: Unpack[HarmonizeOptions],
) -> BatchModel:
    """Estimates the correction of `harmonize`, to keep it and apply it to later rows.

    `features` is as in `fit`, and the other arguments as in `harmonize`.

    Examples:
        >>> rows = pl.DataFrame({"x": [1, 2, 3, 101, 102, 103], "lab": list("aaabbb")})
        >>> labs = gsot.fit_batches(rows, features="x", batch="lab", reference="a")
        >>> later = pl.DataFrame({"x": [110], "lab": ["b"]})
        >>> later.select(pl.col("x").gsot.harmonize("lab", model=labs).round()).item()
        10.0
    """
    fork.require_threads()
    encoded, weight = encode(options, HarmonizeOptions), options.get("weight")
    _refuse_null_results(options)
    frame = inputs.table(table, "source", [features, batch, covariates], label, weight)
    if isinstance(frame, pl.Series):
        raise TypeError("the table must hold the features and the batches")
    columns = inputs.named_columns({"label": label, **options}, "label", "weight")
    columns |= batches.columns(batch, covariates, reference)
    reserved = batches.names_in(batch, label, covariates, weight)
    packed = feature_column(features, frame.lazy(), reserved)
    others = batches.reference_frame(reference, packed, columns)
    columns |= {"features": packed} | inputs.expansion(packed, "expansion")
    frames = [
        inputs.select(frame.lazy(), columns, "source"),
        *([] if others is None else [others]),
    ]
    by_role = inputs.by_role(part.lazy().collect() for part in frames)
    native, notes = _native.fit_batches(*_roles_and_columns(by_role), encoded)
    _warn(notes, stacklevel=3)
    return BatchModel(native)


def _refuse_null_results(options: Mapping[str, Any]) -> None:
    if options.get("on_error") == "null":
        raise TypeError(
            'on_error="null" is for the groups of a query; fit returns a model or raises'
        )


def _column_name(column: Column | None) -> str | None:
    if isinstance(column, pl.Expr):
        return column.meta.output_name() if column.meta.is_column() else None
    return column


def _warn(notes: list[str], stacklevel: int) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=stacklevel)


@listing(SolverOptions)
def solve(
    cost: pl.DataFrame | Values,
    labels: Values,
    *,
    weight: Values | None = None,
    target_weight: Values | None = None,
    target_label: Values | None = None,
    **options: Unpack[SolverOptions],
) -> Solution:
    """Solves for your own `m × n` cost matrix.

    The other arguments hold one value for each row. The class shares cannot be estimated, as that
    needs features.

    Examples:
        >>> solution = gsot.solve([[0, 9], [9, 0]], ["a", "b"], smoothness=0.1)
        >>> solution.plan.select("i", "j").rows()
        [(0, 0), (1, 1)]
    """
    fork.require_threads()
    encoded = encode(options, SolverOptions)
    rows = inputs.matrix(cost, "cost").alias("cost")
    if rows.has_nulls():
        raise ValueError(f"row {rows.is_null().arg_max()} of the cost is null; give every cost")
    by_role = {"cost": rows}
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
            by_role[role] = _series(role, values)
    native, notes = _native.solve(*_roles_and_columns(by_role), encoded)
    _warn(notes, stacklevel=3)
    return Solution(native, by_role["label"].dtype)


def _series(name: str, values: Any) -> pl.Series:
    if getattr(values, "dtype", None) == "object" or inputs.is_masked(values):
        values = values.tolist()
    is_numeric_list = name.endswith("weight") and isinstance(values, Sequence)
    return pl.Series(name, values, dtype=pl.Float64 if is_numeric_list else None)


def _roles_and_columns(by_role: Mapping[str, pl.Series]) -> tuple[str, list[pl.Series]]:
    return json.dumps(list(by_role)), list(by_role.values())


def feature_column(features: Any, source: pl.LazyFrame, reserved: list[str]) -> pl.Expr:
    """One expression that gives the features of either frame."""
    features = inputs.listed(features)
    if cs.is_selector(features):
        features = [name for name in cs.expand_selector(source, features) if name not in reserved]
    names = set(source.collect_schema())

    def named(feature: Any) -> Any:
        return inputs.exactly(feature) if isinstance(feature, str) and feature in names else feature

    if isinstance(features, str | pl.Expr):
        column = inputs.expression(named(features), "features")
        if not column.meta.has_multiple_outputs():
            return column
        if len(source.select(column).collect_schema()) == 1:
            return column
        features = [column]
    if not isinstance(features, Sequence) or len(features) == 0:
        raise ValueError(f"features must name at least one column, but gives {features!r}")
    return pl.struct(map(named, features)).alias("features")
