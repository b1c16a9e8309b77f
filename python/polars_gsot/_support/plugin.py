"""Calling the native module from a query."""

from pathlib import Path
from typing import Any

import polars as pl
from polars.plugins import register_plugin_function

from polars_gsot import _native


def call(function: str, inputs: list[pl.Expr], **kwargs: Any) -> pl.Expr:
    return register_plugin_function(
        plugin_path=Path(_native.__file__),
        function_name=function,
        args=inputs,
        kwargs=kwargs,
        is_elementwise=True,
        use_abs_path=True,
    )


def carried(encoded: bytes) -> pl.Expr:
    """A model as the last input of a call."""
    # Polars copies a plain binary literal several times a query, but shares an array's values.
    model, dtype = [encoded], pl.Array(pl.Binary, 1)
    if pl.__version__.startswith("1."):
        # It reads the form below out of bounds, if the features are reshaped within groups.
        return pl.lit(pl.Series([[model]], dtype=pl.List(dtype))).first()
    # Each lazy query hashes its literals in search of repeats, except those inside `list.eval`.
    return pl.lit([0]).list.eval(pl.lit(model, dtype=dtype))
