"""The results of one solve."""

from __future__ import annotations

import dataclasses
import json
import os
import re
from functools import cached_property
from pathlib import Path
from types import EllipsisType
from typing import Any

import polars as pl

from polars_gsot import _native
from polars_gsot._arguments import options
from polars_gsot._arguments.inputs import expansion, named_columns
from polars_gsot._arguments.options import Column, Missing, OnError
from polars_gsot._display import summary
from polars_gsot._display.annotations import Figure
from polars_gsot._models import keys
from polars_gsot._models.batch_model import BatchModel
from polars_gsot._models.classes import Classes
from polars_gsot._report import Report
from polars_gsot._support import extras, fork, plugin

_LABEL_TYPES = re.compile(r"U?Int\d+|Float\d+|Boolean|String|Categorical|Null")
_CODE_TYPES = {"u8": pl.UInt8, "u16": pl.UInt16, "u32": pl.UInt32}
_HISTORY = {
    "marginal_error": pl.Float64,
    "evaluations": pl.UInt64,
    "blocks_computed": pl.UInt64,
    "bound_error": pl.Float64,
}


class Solution:
    """A plan, its dual potentials and its report. `gsot.solve` returns one."""

    _TITLE = "Solution"

    classes: pl.Series
    """The distinct labels, in ascending order; for a numeric outcome, where its ranges start."""
    report: Report
    history: pl.DataFrame
    """One row for each iteration."""

    def __init__(
        self, solved: _native.NativeSolution | _native.NativeModel, label_type: pl.DataType
    ) -> None:
        self._solved = solved
        self._classes = Classes(solved.classes(), label_type)
        self.classes = self._classes.labels
        report = dict(zip(("source_rows", "target_rows"), solved.heights(), strict=True))
        facts: dict[str, Any] = report | json.loads(solved.report())
        self.history = pl.DataFrame(facts["history"], schema=_HISTORY)
        facts["class_shares"] = dict(zip(self.classes, facts["class_shares"], strict=False))
        shares = zip(self.classes, facts.get("source_shares", ()), strict=False)
        self._source_shares = dict(shares)
        facts |= {name: dict(facts.get(name, ())) for name in ("shifted_columns", "explanations")}
        facts["kept_columns"] = tuple(facts.get("kept_columns", ()))
        names = {field.name for field in dataclasses.fields(Report)}
        self.report = Report(**{name: facts[name] for name in names & set(facts)})

    @cached_property
    def alpha(self) -> pl.Series:
        """The source rows' potentials, in the units of the scaled cost; null outside the solve."""
        fork.require_threads()
        return self._solved.potentials()[0]

    @cached_property
    def beta(self) -> pl.Series:
        """The target rows' potentials."""
        fork.require_threads()
        return self._solved.potentials()[1]

    @cached_property
    def plan(self) -> pl.DataFrame:
        """The positive weights as `i`, `j` and `weight`, built when first asked for."""
        fork.require_threads()
        i, j, weight = self._solved.plan().struct.unnest()
        return pl.DataFrame([*map(keys.of_rows, (i, j), self._keys()), weight])

    def _keys(self) -> list[bytes | None]:
        return [None, None]

    def __repr__(self) -> str:
        return summary.text(self._TITLE, self._facts())

    def _repr_html_(self) -> str:
        return summary.html(self._TITLE, self._facts())

    def _facts(self) -> dict[str, str]:
        return summary.of_solution(self.report, self._solved.heights())


class Model(Solution):
    """A solved transport between features. `gsot.fit` and `gsot.load` return one."""

    _TITLE = "Model"
    _solved: _native.NativeModel

    @cached_property
    def transported(self) -> pl.Series:
        """The source's features moved onto the target, in the source's row order."""
        fork.require_threads()
        return self._solved.transported()

    @cached_property
    def weights(self) -> pl.Series:
        """Each source row's weight under the class shares, with mean 1, for `sample_weight`."""
        fork.require_threads()
        return self._solved.weights()

    def suggest(self, n: int) -> pl.Series:
        """The positions of the `n` target rows that are most worth labelling, the best first.

        They cover the target, and favour rows in doubt. Rows that the fit had labels for are left
        out, and there are fewer than `n` if the solved rows run out.

        Examples:
            >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
            >>> target = source.select(pl.col("x") + 100)
            >>> model = gsot.fit(source, target, features="x", label="kind")
            >>> len(target[model.suggest(2)])
            2
        """
        fork.require_threads()
        count = 0 if n == 0 and n is not False else options.checked("n", n, int | None)
        return pl.Series("row", self._solved.suggest(count), dtype=pl.get_index_type())

    def save(self, path: str | os.PathLike[str], *, rows: bool = False) -> None:
        """Writes the model to one Arrow file, which appears whole or not at all.

        The file moves and predicts new rows, and holds no row of either table. `rows=True` adds the
        solved rows, and so keeps `plan`, `transported`, `weights`, the potentials, `plot`,
        `suggest` and `check`. A stated problem is made of its rows, so its file always holds them.

        Examples:
            >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
            >>> target = source.select(pl.col("x") + 100)
            >>> model = gsot.fit(source, target, features="x", label="kind")
            >>> model.save("model.arrow")
        """
        self._solved.save(Path(path).expanduser(), options.checked("rows", rows, bool | None))

    def plot(self) -> Figure:
        """Draws the tables and each class before and after, the shifts, the plan and the doubt.

        It needs the `plot` extra. The scatter plots draw long tails in, and leave out the farthest
        rows.

        Examples:
            >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
            >>> target = source.select(pl.col("x") + 100)
            >>> model = gsot.fit(source, target, features="x", label="kind")
            >>> model.plot().savefig("transport.png")
        """
        extras.require("plot", "matplotlib", "numpy")
        from polars_gsot._display.plot import figure

        plan = self._solved.plan().struct.unnest()
        return figure(self._solved, self.classes, plan, self.report, self._source_shares)

    def _keys(self) -> list[bytes | None]:
        return self._solved.keys()

    @cached_property
    def _in_a_query(self) -> pl.Expr:
        return plugin.carried(self._solved.literal())

    def _apply(
        self,
        function: str,
        features: pl.Expr,
        label: Column | EllipsisType | None,
        missing: Missing | None,
        on_error: OnError,
    ) -> pl.Expr:
        fork.require_threads()
        classes = self.classes
        if function in ("predict", "predict_proba"):
            self._require_labels()
        if label is ... and not classes.is_empty() and self._solved.moves_by_label():
            raise TypeError(
                "this model moves a row by its label, as it is of a stated problem or an earlier "
                "release; pass the label's column, or None to take each row's nearest fitted class"
            )
        if label is ... or classes.is_empty():
            label = None
        inputs = {"features": features}
        inputs |= expansion(features, "expansion")
        inputs |= named_columns({"label": label}, "label")
        result = plugin.call(
            "apply",
            [*inputs.values(), self._in_a_query],
            roles=list(inputs),
            missing=missing and options.checked("missing", missing, Missing),
            on_error=options.checked("on_error", on_error, OnError),
            question=function,
            **self._classes.keywords,
        )
        return self._classes.restored(function, result)

    def _require_labels(self) -> None:
        if self.classes.is_empty():
            raise ValueError("this model has no labels to predict; fit it with label=")

    def _facts(self) -> dict[str, str]:
        heights, features = self._solved.heights(), self._solved.empty_features()
        return summary.of_model(
            self.report,
            heights,
            features,
            None if self._is_numeric else self._source_shares,
        )

    @property
    def _is_numeric(self) -> bool:
        return self._classes.is_numeric

    def _as_saved(self) -> Model:
        return _from_bytes(self._solved.to_bytes(False), "the model")

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_bytes, (self._solved.to_bytes(self._solved.has_rows()), "the pickled model")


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
        case {"NamedCategorical": [name, namespace, physical]} if physical in _CODE_TYPES:
            return pl.Categorical(pl.Categories(name, namespace, _CODE_TYPES[physical]))
        case str() if _LABEL_TYPES.fullmatch(recorded):
            return getattr(pl, recorded)()
    raise ValueError(f"{recorded!r} is not a type of labels")


def load(path: str | os.PathLike[str]) -> Model | Any:
    """Opens a saved `Model` or `BatchModel`. Nothing in the file is run.

    Examples:
        >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
        >>> target = source.select(pl.col("x") + 100)
        >>> gsot.fit(source, target, features="x", label="kind").save("model.arrow")
        >>> gsot.load("model.arrow").classes.to_list()
        ['a', 'b']
    """
    data, origin = Path(path).expanduser().read_bytes(), repr(os.fspath(path))
    try:
        return _from_bytes(data, origin)
    except ValueError:
        if native := _native.NativeBatches.from_bytes(data, origin):
            return BatchModel(native)
        raise
