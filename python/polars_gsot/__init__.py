"""Group-sparse optimal transport for Polars. Importing this adds `.gsot` to expressions."""

from polars_gsot._arguments.options import Options
from polars_gsot._checking.check import Check, check
from polars_gsot._fitting.fit import fit, fit_batches, solve
from polars_gsot._models.batch_model import BatchModel
from polars_gsot._models.model import Model, Solution, load
from polars_gsot._query.expressions import Namespace, on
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
