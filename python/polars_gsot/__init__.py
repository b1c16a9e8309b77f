"""Group-sparse optimal transport for Polars. Importing this adds `.gsot` to expressions."""

from polars_gsot._batch_model import BatchModel
from polars_gsot._check import Check, check
from polars_gsot._expressions import Namespace, on
from polars_gsot._fit import fit, fit_batches, solve
from polars_gsot._model import Model, Solution, load
from polars_gsot._options import Options
from polars_gsot._report import Report

__all__ = [
    "BatchModel",
    "Check",
    "Model",
    "Namespace",
    "Options",
    "Report",
    "Solution",
    "check",
    "fit",
    "fit_batches",
    "load",
    "on",
    "solve",
]
