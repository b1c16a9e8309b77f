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
