"""The `.gsot` namespace."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl
from polars.plugins import register_plugin_function

from polars_gsot import _inputs, _native, _options
from polars_gsot._inputs import Table
from polars_gsot._model import Model
from polars_gsot._options import Column, Missing, Options

if TYPE_CHECKING:
    from typing_extensions import Unpack


def _call(function: str, inputs: list[pl.Expr], **kwargs: Any) -> pl.Expr:
    return register_plugin_function(
        plugin_path=Path(_native.__file__),
        function_name=function,
        args=inputs,
        kwargs=kwargs,
        is_elementwise=True,
        use_abs_path=True,
    )


def _imploded(target: pl.DataFrame | pl.LazyFrame) -> pl.Expr:
    """The whole target as one value, which is not copied for each source row or group."""
    if isinstance(target, pl.DataFrame):
        return pl.lit(target.to_struct()).implode()
    lazy = target
    return pl.lit(0).map_batches(
        lambda _: lazy.collect().to_struct().implode(),
        return_dtype=pl.List(pl.Struct(lazy.collect_schema())),
        returns_scalar=True,
    )


@pl.api.register_expr_namespace("gsot")
class Namespace:
    """Transport expressions on a column of features.

    The features are a `List`, `Array` or `Struct` of numbers, or one numeric column.
    """

    def __init__(self, features: pl.Expr) -> None:
        self._features = features

    def transport(
        self,
        label: Column,
        *,
        target: Table | None = None,
        is_target: Column | None = None,
        **options: Unpack[Options],
    ) -> pl.Expr:
        """Moves the labelled rows onto the target, keeping classes together.

        Give either `target`, another table on which the same expression is evaluated, or
        `is_target`, which marks the target's rows in this one; they come back unchanged.
        """
        return self._solve("transport", label, target, is_target, options).explode(
            **_inputs.EXPLODE
        )

    def plan(
        self,
        label: Column,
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
        label: Column,
        *,
        target: Table | None = None,
        is_target: Column | None = None,
        **options: Unpack[Options],
    ) -> pl.Expr:
        """One struct with the fields of `Report`."""
        return self._solve("report", label, target, is_target, options)

    def transform(self, model: Model, label: Column, *, missing: Missing = "raise") -> pl.Expr:
        """Moves labelled rows into a fitted model's target domain, row by row."""
        return self._apply("transform", model, missing, _inputs.expression(label, "label"))

    def inverse_transform(self, model: Model, *, missing: Missing = "raise") -> pl.Expr:
        """Moves target rows to the mean of the source rows that they draw on."""
        return self._apply("inverse_transform", model, missing)

    def predict(self, model: Model, *, missing: Missing = "raise") -> pl.Expr:
        """The class that each target row draws on most, in the type of the fitted labels."""
        return self._apply("predict", model, missing).cast(model.classes.dtype)

    def predict_proba(self, model: Model, *, missing: Missing = "raise") -> pl.Expr:
        """A struct of the share that each target row draws from each class."""
        return self._apply("predict_proba", model, missing)

    def _solve(
        self,
        function: str,
        label: Column,
        target: Table | None,
        is_target: Column | None,
        options: Options,
    ) -> pl.Expr:
        if (target is None) == (is_target is None):
            raise TypeError(
                "give exactly one of target= (another table) and is_target= (rows of this one)"
            )
        encoded = _options.encode(options)
        columns = {"features": _inputs.exportable(self._features)}
        columns["label"] = _inputs.expression(label, "label")
        columns |= _inputs.named_columns(options, "weight")
        if is_target is not None:
            columns["is_target"] = _inputs.expression(is_target, "is_target")
            columns |= _inputs.named_columns(options, "target_weight", "target_label")
        # Imploded, all groups reach the plugin in one call, and it solves them in parallel.
        inputs = {role: column.implode() for role, column in columns.items()}
        if target is not None:
            inputs["target_frame"] = _imploded(
                _inputs.target_frame(target, self._features, options)
            )
        return _call(function, list(inputs.values()), roles=list(inputs), options=encoded)

    def _apply(self, function: str, model: Model, missing: Missing, *others: pl.Expr) -> pl.Expr:
        if not isinstance(model, Model):
            raise TypeError(
                f"{function} needs a model from gsot.fit or gsot.load, not {type(model).__name__}"
            )
        classes = model.classes
        return _call(
            function,
            [_inputs.exportable(self._features), *others, model._literal],
            missing=_options.checked("missing", missing, Missing),
            has_text_labels=not (classes.dtype.is_numeric() or classes.dtype == pl.Boolean),
            class_names=classes.cast(pl.String).to_list() if function == "predict_proba" else [],
        )


def on(features: Column) -> Namespace:
    """`gsot.on(features)` is `features.gsot`, in a form that type checkers and editors can see."""
    return Namespace(_inputs.expression(features, "features"))
