"""The `.gsot` namespace."""

from __future__ import annotations

from types import EllipsisType
from typing import Any, Unpack

import polars as pl

from polars_gsot._arguments import batches, inputs
from polars_gsot._arguments.batches import Columns
from polars_gsot._arguments.help import listing
from polars_gsot._arguments.inputs import Table
from polars_gsot._arguments.options import (
    AccuracyOptions,
    Column,
    DistanceOptions,
    FittingOptions,
    HarmonizeOptions,
    Missing,
    OnError,
    Options,
)
from polars_gsot._models.batch_model import BatchModel
from polars_gsot._models.model import Model
from polars_gsot._query import calls


@pl.api.register_expr_namespace("gsot")
class Namespace:
    """Transport expressions on a column of features.

    The features are a `List`, `Array` or `Struct` of numbers, or one numeric column. A struct
    may also hold text, categories and dates.
    """

    def __init__(self, features: pl.Expr) -> None:
        self._features = features

    @listing(Options)
    def transport(
        self,
        label: Column | None,
        *,
        target: Table | None = None,
        is_target: Column | None = None,
        **options: Unpack[Options],
    ) -> pl.Expr:
        """Moves the labelled rows onto the target, so that a model can be trained for it.

        Give either `target`, another table on which the same expression is evaluated, or
        `is_target`, which marks the target's rows in this one; they come back unchanged. `label`
        holds classes or a numeric outcome. Without a label, the rows are corrected as `harmonize`
        does, and keep their own noise.

        Examples:
            >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
            >>> target = source.select(pl.col("x") + 100)
            >>> moved = source.with_columns(pl.col("x").gsot.transport("kind", target=target))
            >>> moved.group_by("kind", maintain_order=True).agg(pl.mean("x").round()).rows()
            [('a', 102.0), ('b', 108.0)]
        """
        named = {"label": label}
        return calls.exploded(
            calls.onto_target("transport", self._features, target, is_target, named, options)
        )

    @listing(Options)
    def plan(
        self,
        label: Column | None,
        *,
        target: Table | None = None,
        is_target: Column | None = None,
        key: Column | None = None,
        target_key: Column | None = None,
        **options: Unpack[Options],
    ) -> pl.Expr:
        """The links between source rows `i` and target rows `j`, each with its `weight`.

        It takes the arguments of `transport`. `i` and `j` are row positions, or the values of `key`
        and `target_key`, which must differ in every row. With `is_target`, `key` serves both. The
        structs come in the order of the source's rows, and then the target's. Every weight is
        positive.

        Examples:
            >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
            >>> target = source.select(pl.col("x") + 100)
            >>> plan = source.select(pl.col("x").gsot.plan("kind", target=target).struct.unnest())
            >>> plan.columns, round(plan["weight"].sum(), 3)
            (['i', 'j', 'weight'], 1.0)
        """
        if is_target is not None and target_key is None:
            target_key = key
        keys = {"key": key, "target_key": target_key}
        named = {"label": label, **keys}
        plan = calls.exploded(
            calls.onto_target("plan", self._features, target, is_target, named, options)
        )
        index = pl.get_index_type()
        positions = [name for name, given in zip("ij", keys.values(), strict=True) if given is None]
        if index == pl.UInt32 or not positions:
            return plan
        return plan.struct.with_fields(pl.field(positions).cast(index))

    @listing(Options)
    def report(
        self,
        label: Column | None,
        *,
        target: Table | None = None,
        is_target: Column | None = None,
        **options: Unpack[Options],
    ) -> pl.Expr:
        """One struct with the fields of `Report`, for the arguments of `transport`.

        Examples:
            >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
            >>> target = source.select(pl.col("x") + 100)
            >>> source.select(pl.col("x").gsot.report("kind", target=target)).item()["reason"]
            'drift'
        """
        named = {"label": label}
        return calls.onto_target("report", self._features, target, is_target, named, options)

    @listing(DistanceOptions)
    def distance(
        self,
        label: Column | None,
        *,
        target: Table | None = None,
        is_target: Column | None = None,
        **options: Unpack[DistanceOptions],
    ) -> pl.Expr:
        """One struct that says how these rows differ from the target.

        `distance` is how far the rows must move, beyond chance; 1 is as far as a target row lies
        from the target's middle. `p_value` is the chance of such a difference between samples of
        one distribution, and at least 0.001. `from_shares` is the part of the squared distance,
        from 0 to 1, that other class shares explain. The classes are those of `target_label`, or
        else of `label`, or else the target's clusters. Tables of over 1,000 rows are sampled.

        Examples:
            >>> rows = pl.DataFrame({"x": [-1, 1] * 50})
            >>> distance = pl.col("x").gsot.distance(None, target=rows + 8)
            >>> rows.select(distance.struct.unnest()).select(pl.all().round(1)).row(0)
            (8.0, 0.0, 0.0)
        """
        return calls.onto_target(
            "distance",
            self._features,
            target,
            is_target,
            {"label": label},
            options,
            DistanceOptions,
        )

    @listing(AccuracyOptions)
    def expected_accuracy(
        self, predicted: Column, *, source: Table, label: Column, **options: Unpack[AccuracyOptions]
    ) -> pl.Expr:
        """One struct that estimates, without their labels, how many predictions are right.

        `predicted` holds the classes that your own model gave these rows, which are the target.
        `source` is a labelled table, such as the one that the model was trained on, and is read at
        once. `accuracy` is from 0 to 1, and `low` and `high` are the ends of its interval. All are
        null for a group that is too small to judge. A change in what the labels mean is not seen,
        unless the features change too.

        Examples:
            >>> source = pl.DataFrame({"x": [*range(50), *range(200, 250)]})
            >>> source = source.with_columns(large=pl.col("x") > 100)
            >>> rows = source.select(pl.col("x") + 1000).with_columns(guess=pl.col("x") > 100)
            >>> found = pl.col("x").gsot.expected_accuracy("guess", source=source, label="large")
            >>> round(rows.select(found).item()["accuracy"], 1)
            0.5
        """
        return calls.expected_accuracy(self._features, predicted, source, label, options)

    @listing(HarmonizeOptions)
    def harmonize(
        self,
        batch: Columns,
        label: Column | None = None,
        covariates: Columns | None = None,
        reference: Any = None,
        *,
        model: BatchModel | None = None,
        **options: Unpack[HarmonizeOptions],
    ) -> pl.Expr:
        """Removes the batches' effects from every row, for analysing the batches together.

        Each row keeps its own noise. `batch` is one or several columns, and the effects of the
        `covariates` are kept. Rows with a `label` are matched only within their class. `reference`
        is a batch's key or another table, which stays as it is; without one, the batches meet in
        the middle.

        With a `model` from `gsot.fit_batches`, nothing is estimated, and each row is corrected by
        itself. Give the `batch` and the `covariates` of the fit, and its `label` where rows have
        one. The only options are then `missing` and `on_error`, as in `transform`.

        Examples:
            >>> rows = pl.DataFrame({"x": [1, 2, 3, 101, 102, 103], "lab": list("aaabbb")})
            >>> rows.select(pl.col("x").gsot.harmonize("lab", reference="a").round())["x"].to_list()
            [1.0, 2.0, 3.0, 1.0, 2.0, 3.0]
        """
        if model is not None:
            others = batches.columns(batch, covariates, None)
            others |= inputs.named_columns({"label": label}, "label")
            return calls.with_batch_model(
                self._features, others, model, {**options, "reference": reference}
            )
        return calls.of_batches(
            "harmonize", self._features, batch, label, covariates, reference, options
        )

    @listing(HarmonizeOptions)
    def batch_effects(
        self,
        batch: Columns,
        label: Column | None = None,
        covariates: Columns | None = None,
        reference: Any = None,
        **options: Unpack[HarmonizeOptions],
    ) -> pl.Expr:
        """A struct for each batch: how far `harmonize` moves it, and how well it then mixes.

        Examples:
            >>> rows = pl.DataFrame({"x": [1, 2, 3, 101, 102, 103], "lab": list("aaabbb")})
            >>> effects = rows.select(pl.col("x").gsot.batch_effects("lab").struct.unnest())
            >>> effects.columns
            ['batch', 'rows', 'moved', 'mixing_before', 'mixing_after']
        """
        return calls.of_batches(
            "batch_effects", self._features, batch, label, covariates, reference, options
        )

    def transform(
        self,
        model: Model,
        label: Column | EllipsisType | None = ...,
        *,
        missing: Missing | None = None,
        on_error: OnError = "raise",
    ) -> pl.Expr:
        """Moves source rows into a fitted model's target domain, row by row.

        A row moves by what it looks like, so it needs no `label`. Only a stated problem, or a model
        that an earlier release saved, moves it by its label; with `label=None` it then takes the
        class of its nearest fitted row.

        `missing="raise"` refuses a row with a gap, which otherwise gives null unless the model
        keeps gaps. `on_error="null"` also gives null for an infinite value or an unknown label.

        Examples:
            >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
            >>> target = source.select(pl.col("x") + 100)
            >>> model = gsot.fit(source, target, features="x", label="kind")
            >>> new = pl.DataFrame({"x": [2]})
            >>> new.select(pl.col("x").gsot.transform(model).round()).item()
            102.0
        """
        return calls.with_model("transform", self._features, model, missing, on_error, label)

    @listing(FittingOptions)
    def inverse_transform(
        self,
        model: Model | None = None,
        *,
        source: Table | None = None,
        label: Column | EllipsisType | None = ...,
        missing: Missing | None = None,
        on_error: OnError = "raise",
        **options: Unpack[FittingOptions],
    ) -> pl.Expr:
        """Moves target rows back into the source domain, for a model that was trained there.

        Rows keep their differences. If the fit named a penalty or a mapping, each instead becomes
        the mean of the source rows that it draws on. The arguments are as in `predict`.

        Examples:
            >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
            >>> target = source.select(pl.col("x") + 100)
            >>> model = gsot.fit(source, target, features="x", label="kind")
            >>> target.select(pl.col("x").gsot.inverse_transform(model).round())["x"].to_list()
            [1.0, 2.0, 3.0, 7.0, 8.0, 9.0]
        """
        given = Options(**options, missing=missing, on_error=on_error)
        return calls.of_target_rows(
            "inverse_transform", self._features, model, source, label, given
        )

    @listing(FittingOptions)
    def predict(
        self,
        model: Model | None = None,
        *,
        source: Table | None = None,
        label: Column | EllipsisType | None = ...,
        missing: Missing | None = None,
        on_error: OnError = "raise",
        **options: Unpack[FittingOptions],
    ) -> pl.Expr:
        """Each target row's class, in the type of the fitted labels, or its numeric outcome.

        With a `model`, the only options are `missing` and `on_error`, as in `transform`. With
        `source` and `label` instead, these rows are the target of a fit, so `.over("week")` fits to
        each week. The source is read at once, and a group that is too small to judge gets nulls.

        Examples:
            >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
            >>> target = source.select(pl.col("x") + 100)
            >>> model = gsot.fit(source, target, features="x", label="kind")
            >>> target.select(pl.col("x").gsot.predict(model))["x"].to_list()
            ['a', 'a', 'a', 'b', 'b', 'b']
            >>> target.select(pl.col("x").gsot.predict(source=source, label="kind"))["x"].to_list()
            ['a', 'a', 'a', 'b', 'b', 'b']
        """
        given = Options(**options, missing=missing, on_error=on_error)
        return calls.of_target_rows("predict", self._features, model, source, label, given)

    @listing(FittingOptions)
    def predict_proba(
        self,
        model: Model | None = None,
        *,
        source: Table | None = None,
        label: Column | EllipsisType | None = ...,
        missing: Missing | None = None,
        on_error: OnError = "raise",
        **options: Unpack[FittingOptions],
    ) -> pl.Expr:
        """A struct of each target row's class probabilities.

        If the fit named a penalty or a mapping, they are the shares that the row draws from the
        classes. The arguments are as in `predict`.

        Examples:
            >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
            >>> target = source.select(pl.col("x") + 100)
            >>> model = gsot.fit(source, target, features="x", label="kind")
            >>> target.select(pl.col("x").gsot.predict_proba(model).struct.unnest()).columns
            ['a', 'b']
        """
        given = Options(**options, missing=missing, on_error=on_error)
        return calls.of_target_rows("predict_proba", self._features, model, source, label, given)

    def novelty(
        self, model: Model, *, missing: Missing | None = None, on_error: OnError = "raise"
    ) -> pl.Expr:
        """For each target row: 0 is like the source, and above 0.5 it has no counterpart there.

        `missing` and `on_error` are as in `transform`.

        Examples:
            >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
            >>> target = source.select(pl.col("x") + 100)
            >>> model = gsot.fit(source, target, features="x", label="kind")
            >>> new = pl.DataFrame({"x": [102, 500]})
            >>> new.select(pl.col("x").gsot.novelty(model) > 0.5)["x"].to_list()
            [False, True]
        """
        return calls.with_model("novelty", self._features, model, missing, on_error)


def on(features: Column) -> Namespace:
    """`gsot.on(features)` is `features.gsot`, in a form that type checkers and editors can see.

    Examples:
        >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
        >>> target = source.select(pl.col("x") + 100)
        >>> source.select(gsot.on("x").transport("kind", target=target)).shape
        (6, 1)
    """
    return Namespace(inputs.expression(features, "features"))
