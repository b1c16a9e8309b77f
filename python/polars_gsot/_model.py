"""The results of one solve."""

from __future__ import annotations

import dataclasses
import json
import os
import re
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from polars_gsot import _extras, _native, _summary
from polars_gsot._report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABEL_TYPES = re.compile(r"U?Int\d+|Float\d+|Boolean|String|Categorical")
_HISTORY = {
    "marginal_error": pl.Float64,
    "evaluations": pl.UInt64,
    "blocks_computed": pl.UInt64,
    "bound_error": pl.Float64,
}


class Solution:
    """A plan, its dual potentials and its report. `gsot.solve` returns one."""

    alpha: pl.Series
    """The source rows' potentials, in the units of the scaled cost."""
    beta: pl.Series
    """The target rows' potentials."""
    classes: pl.Series
    """The distinct labels, in ascending order."""
    report: Report
    history: pl.DataFrame
    """One row for each iteration."""

    def __init__(
        self, solved: _native.NativeSolution | _native.NativeModel, label_type: pl.DataType
    ) -> None:
        self._solved = solved
        self.alpha, self.beta = solved.potentials()
        self.classes = solved.classes().cast(label_type)
        report = json.loads(solved.report())
        self.history = pl.DataFrame(report["history"], schema=_HISTORY)
        report["class_shares"] = dict(zip(self.classes, report["class_shares"], strict=True))
        self.report = Report(**{f.name: report[f.name] for f in dataclasses.fields(Report)})

    @cached_property
    def plan(self) -> pl.DataFrame:
        """The positive weights as `i`, `j` and `weight`, built when first asked for."""
        index = pl.get_index_type()
        return self._solved.plan().struct.unnest().cast({"i": index, "j": index})

    def __repr__(self) -> str:
        return _summary.text(type(self).__name__, self._facts())

    def _repr_html_(self) -> str:
        return _summary.html(type(self).__name__, self._facts())

    def _facts(self) -> dict[str, str]:
        return _summary.facts(self.report, len(self.alpha), len(self.beta))


class Model(Solution):
    """A solved transport between features. `gsot.fit` and `gsot.load` return one."""

    _solved: _native.NativeModel

    @cached_property
    def transported(self) -> pl.Series:
        """The source's features moved onto the target, in the source's row order."""
        return self._solved.transported()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model to one Arrow file, which appears whole or not at all."""
        self._solved.save(Path(path).expanduser())

    def plot(self) -> Figure:
        """Draws the domains before and after, the plan and the convergence."""
        _extras.require("plot", "matplotlib", "numpy")
        from polars_gsot import _plot

        return _plot.figure(self._solved, self.classes, self.plan, self.history, self.report)

    @cached_property
    def _literal(self) -> pl.Expr:
        return pl.lit(self._solved.literal(), dtype=pl.Binary)

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"features": _summary.features(self.transported)}

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_bytes, (self._solved.to_bytes(), "the pickled model")


# Pickles name this function, so it keeps its name and place.
def _from_bytes(data: bytes, origin: str) -> Model:
    native = _native.NativeModel.from_bytes(data, origin)
    try:
        return Model(native, _label_type(json.loads(native.label_type())))
    except (AttributeError, TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise ValueError(f"{origin} is damaged ({error}); restore it, or fit again") from error


def _label_type(recorded: object) -> Any:
    match recorded:
        case {"Enum": categories}:
            return pl.Enum(categories)
        case str() if _LABEL_TYPES.fullmatch(recorded):
            return getattr(pl, recorded)()
    raise ValueError(f"{recorded!r} is not a type of labels")


def load(path: str | os.PathLike[str]) -> Model:
    """Opens a file written by `Model.save`. Nothing in it is run."""
    return _from_bytes(Path(path).expanduser().read_bytes(), repr(os.fspath(path)))
