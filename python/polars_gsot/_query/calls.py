"""From the arguments of an expression to a call of the plugin."""

from __future__ import annotations

import json
import uuid
from collections.abc import Mapping
from types import EllipsisType
from typing import Any

import polars as pl

from polars_gsot import _native
from polars_gsot._arguments import batches, inputs
from polars_gsot._arguments.batches import Columns
from polars_gsot._arguments.inputs import Table
from polars_gsot._arguments.options import (
    AccuracyOptions,
    Column,
    HarmonizeOptions,
    Missing,
    OnError,
    Options,
    checked,
    encode,
)
from polars_gsot._models.batch_model import BatchModel
from polars_gsot._models.classes import Classes
from polars_gsot._models.model import Model
from polars_gsot._query.frames import imploded
from polars_gsot._support import fork, plugin

Label = Column | EllipsisType | None


def onto_target(
    function: str,
    features: pl.Expr,
    target: Table | None,
    is_target: Column | None,
    named: Mapping[str, Column | None],
    options: Mapping[str, Any],
    kind: type = Options,
) -> pl.Expr:
    """A call whose rows are the source's. The label and any keys are `named`."""
    if (target is None) == (is_target is None):
        raise TypeError(
            "give exactly one of target= (another table) and is_target= (rows of this one)"
        )
    fork.require_threads()
    encoded, given = encode(options, kind), {**options, **named}
    columns = _rows(features) | inputs.named_columns(given, "label", "weight", "key")
    if is_target is not None:
        columns["is_target"] = inputs.expression(is_target, "is_target")
        columns |= inputs.named_columns(given, "target_weight", "target_label", "target_key")
    frame = None if target is None else inputs.target_frame(target, features, given)
    return _for_each_group(function, columns, frame, encoded)


def of_batches(
    function: str,
    features: pl.Expr,
    batch: Columns,
    label: Column | None,
    covariates: Columns | None,
    reference: Any,
    options: HarmonizeOptions,
) -> pl.Expr:
    fork.require_threads()
    encoded = encode(options, HarmonizeOptions)
    columns = inputs.named_columns({"label": label, **options}, "label", "weight")
    columns |= batches.columns(batch, covariates, reference)
    frame = batches.reference_frame(reference, features, columns)
    return exploded(_for_each_group(function, _rows(features) | columns, frame, encoded))


def of_target_rows(
    function: str,
    features: pl.Expr,
    model: Model | None,
    source: Table | None,
    label: Label,
    options: Options,
) -> pl.Expr:
    """What a model says of the rows, or what a fit to them from the source does."""
    if (model is None) == (source is None):
        raise TypeError(f"give {function} either a model, or source= and label= to fit to the rows")
    if source is None:
        others = {**options, "label": None if label is ... else label}
        return with_model(function, features, model, *_policy(others, "gsot.fit"))
    if label is ... or (label is None and function != "inverse_transform"):
        raise TypeError(f"{function} needs label=, the source's column of labels")
    encoded = encode(options)
    frame, classes = _source(source, features, label, options, encoded)
    columns = _target_rows(features, options)
    lists = _for_each_group(
        "fit_each", columns, frame, encoded, question=function, **classes.keywords
    )
    return classes.restored(function, exploded(lists))


def expected_accuracy(
    features: pl.Expr, predicted: Column, source: Table, label: Column, options: AccuracyOptions
) -> pl.Expr:
    encoded = encode(options, AccuracyOptions)
    frame, classes = _source(source, features, inputs.expression(label, "label"), options, encoded)
    if classes.is_numeric:
        raise ValueError(
            f'column "{frame.columns[1].partition(" ")[2]}" of the source holds a numeric outcome, '
            "but an accuracy is of classes; cut both it and the predictions into ranges"
        )
    columns = _target_rows(features, options)
    columns["predicted"] = inputs.expression(predicted, "predicted")
    return _for_each_group("expected_accuracy", columns, frame, encoded)


def with_model(
    function: str,
    features: pl.Expr,
    model: Model | None,
    missing: Missing | None,
    on_error: OnError,
    label: Label = None,
) -> pl.Expr:
    if not isinstance(model, Model):
        raise TypeError(
            f"{function} needs a model from gsot.fit or gsot.load, not {type(model).__name__}"
        )
    return model._apply(function, features, label, missing, on_error)


def with_batch_model(
    features: pl.Expr, others: dict[str, pl.Expr], model: BatchModel, options: dict[str, Any]
) -> pl.Expr:
    if not isinstance(model, BatchModel):
        raise TypeError(
            f"harmonize needs a model from gsot.fit_batches, not {type(model).__name__}; one from "
            "gsot.fit is applied by transform"
        )
    fork.require_threads()
    missing, on_error = _policy(options, "gsot.fit_batches")
    by_role = _rows(features) | others
    return plugin.call(
        "correct",
        [*by_role.values(), model._in_a_query],
        roles=list(by_role),
        missing=missing and checked("missing", missing, Missing),
        on_error=checked("on_error", on_error, OnError),
    )


def exploded(lists: pl.Expr) -> pl.Expr:
    return lists.explode(empty_as_null=False)


def _policy(options: dict[str, Any], fit: str) -> tuple[Missing | None, OnError]:
    """`missing` and `on_error`, which are the only options of a fitted model."""
    missing, on_error = options.pop("missing", None), options.pop("on_error", None)
    if given := [name for name, value in options.items() if value is not None]:
        raise TypeError(f"the model is fitted already; pass {given[0]} to {fit} instead")
    return missing, on_error or "raise"


def _rows(features: pl.Expr) -> dict[str, pl.Expr]:
    return {"features": features} | inputs.expansion(features, "expansion")


def _target_rows(features: pl.Expr, options: Mapping[str, Any]) -> dict[str, pl.Expr]:
    columns = {"target": features} | inputs.expansion(features, "target_expansion")
    return columns | inputs.named_columns(options, "target_weight", "target_label")


def _source(
    source: Table,
    features: pl.Expr,
    label: Column | None,
    options: Mapping[str, Any],
    encoded: str,
) -> tuple[pl.DataFrame, Classes]:
    """It is read at once, as the type of the results depends on its labels."""
    fork.require_threads()
    table = inputs.source_table(source, features, label, options.get("weight"))
    columns = {"features": features}
    columns |= inputs.named_columns({**options, "label": label}, "label", "weight")
    frame = inputs.select(table.lazy(), columns | _rows(features), "source").collect()
    by_role = inputs.by_role([frame])
    native = _native.classes(json.dumps(list(by_role)), list(by_role.values()), encoded)
    return frame, Classes(native, pl.Null() if label is None else by_role["label"].dtype)


def _for_each_group(
    function: str,
    columns: dict[str, pl.Expr],
    other: pl.DataFrame | pl.LazyFrame | None,
    encoded: str,
    **keywords: Any,
) -> pl.Expr:
    name = uuid.uuid4().hex
    # Imploded, all groups reach the plugin in one call, and it solves them in parallel.
    by_role = {role: column.implode() for role, column in columns.items()}
    if other is not None:
        by_role["other_table"] = imploded(other, name)
    return plugin.call(
        function,
        list(by_role.values()),
        roles=list(by_role),
        options=encoded,
        expression=name,
        has_lazy_target=isinstance(other, pl.LazyFrame),
        groups_may_come_alone=pl.__version__.startswith("2.0."),
        **keywords,
    )
