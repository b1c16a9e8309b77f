"""The `.gsot` namespace."""

from __future__ import annotations

import uuid
from typing import Any

import polars as pl

from polars_gsot import _batches, _fork, _inputs, _options, _plugin, _target
from polars_gsot._batches import Columns
from polars_gsot._inputs import Table
from polars_gsot._model import Model
from polars_gsot._options import Column, HarmonizeOptions, Missing, OnError, Options
from polars_gsot._typing import Unpack


@pl.api.register_expr_namespace("gsot")
class Namespace:
    """Transport expressions on a column of features.

    The features are a `List`, `Array` or `Struct` of numbers, or one numeric column. A struct
    may also hold text, categories and dates.
    """

    def __init__(self, features: pl.Expr) -> None:
        self._features = features

    def transport(
        self,
        label: Column | None,
        *,
        target: Table | None = None,
        is_target: Column | None = None,
        **options: Unpack[Options],
    ) -> pl.Expr:
        """Moves the labelled rows onto the target, keeping classes together.

        Give either `target`, another table on which the same expression is evaluated, or
        `is_target`, which marks the target's rows in this one; they come back unchanged.
        Without a label, the rows are corrected as `harmonize` does, and keep their own noise.
        """
        return self._solve("transport", label, target, is_target, options).explode(
            **_inputs.EXPLODE
        )

    def plan(
        self,
        label: Column | None,
        *,
        target: Table | None = None,
        is_target: Column | None = None,
        **options: Unpack[Options],
    ) -> pl.Expr:
        """The plan's positive weights as a struct of `i`, `j` and `weight`, sorted by position."""
        plan = self._solve("plan", label, target, is_target, options).explode(**_inputs.EXPLODE)
        index = pl.get_index_type()
        if index == pl.UInt32:
            return plan
        return plan.cast(pl.Struct({"i": index, "j": index, "weight": pl.Float64}))

    def report(
        self,
        label: Column | None,
        *,
        target: Table | None = None,
        is_target: Column | None = None,
        **options: Unpack[Options],
    ) -> pl.Expr:
        """One struct with the fields of `Report`."""
        return self._solve("report", label, target, is_target, options)

    def harmonize(
        self,
        batch: Columns,
        label: Column | None = None,
        covariates: Columns | None = None,
        reference: Any = None,
        **options: Unpack[HarmonizeOptions],
    ) -> pl.Expr:
        """Removes the batches' effects from every row, for analysing the batches together.

        Each row keeps its own noise. `batch` is one or several columns, and the effects of the
        `covariates` are kept. Rows with a `label` are matched only within their class. `reference`
        is a batch's key or another table, which stays as it is; without one, the batches meet in
        the middle.
        """
        return self._of_batches("harmonize", batch, label, covariates, reference, options)

    def batch_effects(
        self,
        batch: Columns,
        label: Column | None = None,
        covariates: Columns | None = None,
        reference: Any = None,
        **options: Unpack[HarmonizeOptions],
    ) -> pl.Expr:
        """A struct for each batch: how far `harmonize` moves it, and how well it then mixes."""
        return self._of_batches("batch_effects", batch, label, covariates, reference, options)

    def transform(
        self,
        model: Model,
        label: Column | None,
        *,
        missing: Missing | None = None,
        on_error: OnError = "raise",
    ) -> pl.Expr:
        """Moves source rows into a fitted model's target domain, row by row.

        With `label=None`, a row takes the class of its nearest fitted row.
        """
        return _apply("transform", self._features, model, missing, on_error, label)

    def inverse_transform(
        self, model: Model, *, missing: Missing | None = None, on_error: OnError = "raise"
    ) -> pl.Expr:
        """Moves target rows back into the source domain."""
        return _apply("inverse_transform", self._features, model, missing, on_error)

    def predict(
        self, model: Model, *, missing: Missing | None = None, on_error: OnError = "raise"
    ) -> pl.Expr:
        """Each target row's class, in the type of the fitted labels, or its numeric outcome."""
        return _apply("predict", self._features, model, missing, on_error).cast(model.classes.dtype)

    def predict_proba(
        self, model: Model, *, missing: Missing | None = None, on_error: OnError = "raise"
    ) -> pl.Expr:
        """A struct of the share that each target row draws from each class."""
        return _apply("predict_proba", self._features, model, missing, on_error)

    def novelty(
        self, model: Model, *, missing: Missing | None = None, on_error: OnError = "raise"
    ) -> pl.Expr:
        """For each target row: 0 is like the source, and above 0.5 it has no counterpart there."""
        return _apply("novelty", self._features, model, missing, on_error)

    def _solve(
        self,
        function: str,
        label: Column | None,
        target: Table | None,
        is_target: Column | None,
        options: Options,
    ) -> pl.Expr:
        if (target is None) == (is_target is None):
            raise TypeError(
                "give exactly one of target= (another table) and is_target= (rows of this one)"
            )
        _fork.require_threads()
        encoded = _options.encode(options)
        columns = _inputs.named_columns({"label": label, **options}, "label", "weight")
        if is_target is not None:
            columns["is_target"] = _inputs.expression(is_target, "is_target")
            columns |= _inputs.named_columns(options, "target_weight", "target_label")
        frame = None if target is None else _inputs.target_frame(target, self._features, options)
        return self._call(function, columns, frame, encoded)

    def _of_batches(
        self,
        function: str,
        batch: Columns,
        label: Column | None,
        covariates: Columns | None,
        reference: Any,
        options: HarmonizeOptions,
    ) -> pl.Expr:
        _fork.require_threads()
        encoded = _options.encode(options, HarmonizeOptions)
        if "max_rows" in options and options["max_rows"] is None:
            encoded = _options.encode(options | {"max_rows": 2**62}, HarmonizeOptions)
        columns = _inputs.named_columns({"label": label, **options}, "label", "weight")
        columns |= _batches.columns(batch, covariates, reference)
        frame = _batches.reference_frame(reference, self._features, columns)
        return self._call(function, columns, frame, encoded).explode(**_inputs.EXPLODE)

    def _call(
        self,
        function: str,
        others: dict[str, pl.Expr],
        target: pl.DataFrame | pl.LazyFrame | None,
        encoded: str,
    ) -> pl.Expr:
        name, columns = uuid.uuid4().hex, {"features": self._features}
        columns |= _inputs.expansion(self._features, "expansion") | others
        # Imploded, all groups reach the plugin in one call, and it solves them in parallel.
        inputs = {role: column.implode() for role, column in columns.items()}
        if target is not None:
            inputs["target_frame"] = _target.imploded(target, name)
        return _plugin.call(
            function,
            list(inputs.values()),
            roles=list(inputs),
            options=encoded,
            expression=name,
            has_lazy_target=isinstance(target, pl.LazyFrame),
            groups_may_come_alone=pl.__version__.startswith("2.0."),
        )


def _apply(
    function: str,
    features: pl.Expr,
    model: Model,
    missing: Missing | None,
    on_error: OnError,
    label: Column | None = None,
) -> pl.Expr:
    if not isinstance(model, Model):
        raise TypeError(
            f"{function} needs a model from gsot.fit or gsot.load, not {type(model).__name__}"
        )
    return model._apply(function, features, label, missing, on_error)


def on(features: Column) -> Namespace:
    """`gsot.on(features)` is `features.gsot`, in a form that type checkers and editors can see."""
    return Namespace(_inputs.expression(features, "features"))
