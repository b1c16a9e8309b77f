"""Group-sparse optimal transport for Polars. Importing this adds `.gsot` to expressions."""

from polars_gsot._check import Check, check
from polars_gsot._expressions import Namespace, on
from polars_gsot._fit import fit, solve
from polars_gsot._model import Model, Solution, load
from polars_gsot._options import Options
from polars_gsot._report import Report

__all__ = [
    "Check",
    "Model",
    "Namespace",
    "Options",
    "Report",
    "Solution",
    "check",
    "fit",
    "load",
    "on",
    "solve",
]
