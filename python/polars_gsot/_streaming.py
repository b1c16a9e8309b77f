"""Drawing a weighted sample from tables that need not fit in memory.

One pass counts each class, and a second keeps rows by their position, so every run keeps the same
ones. The draw is many times `max_rows`: the solver's own sample, which seeks out rare
populations, is then taken from it.
"""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import polars as pl
import polars.selectors as cs

from polars_gsot import _native
from polars_gsot._model import Model
from polars_gsot._options import Missing, Options

Runner = Callable[[Sequence[pl.LazyFrame]], list[pl.DataFrame]]

_DRAWN_VALUES = 4_000_000
_GOLDEN_RATIO = 0.6180339887498949


@dataclass(frozen=True)
class Draw:
    rows: pl.DataFrame
    positions: pl.Series
    height: int
    skipped: int

    @property
    def is_whole(self) -> bool:
        return len(self.rows) == self.height


def run_here(queries: Sequence[pl.LazyFrame]) -> list[pl.DataFrame]:
    return [query.collect() for query in queries]


def draw(
    sources: Sequence[pl.LazyFrame], targets: Sequence[pl.LazyFrame], options: Options, run: Runner
) -> list[Draw] | None:
    """`None` if the tables should be read whole. Columns are named as `_inputs.select` does."""
    max_rows = options.get("max_rows")
    if max_rows is None or max_rows == "auto":
        return None
    run = _run_streaming if run is run_here else run
    missing = options.get("missing") or "raise"
    sides = [
        _Side(parts, role, missing, run) for parts, role in ((sources, ""), (targets, "target_"))
    ]
    capacity = max(4 * int(max_rows), _DRAWN_VALUES // sides[0].width)
    if all(side.height <= capacity for side in sides):
        return None
    return [side.draw(capacity, run) for side in sides]


def _run_streaming(queries: Sequence[pl.LazyFrame]) -> list[pl.DataFrame]:
    return [query.collect(engine="streaming") for query in queries]


def _named(schema: pl.Schema, *roles: str) -> list[str]:
    return [name for name in schema if name.split(" ")[0] in roles]


class _Side:
    """One table, counted."""

    def __init__(
        self, parts: Sequence[pl.LazyFrame], prefix: str, missing: Missing, run: Runner
    ) -> None:
        schema = parts[0].collect_schema()
        [features] = _named(schema, "features", "target")
        labels = _named(schema, "label", "target_label")
        has_classes = labels and not schema[labels[0]].is_float()
        stratum = pl.col(labels[0]).cast(pl.String).fill_null("\0") if has_classes else pl.lit("")
        needed = _named(
            schema, "weight", "target_weight", *(() if missing == "keep" else ("label",))
        )
        gaps = [_has_gap(pl.col(name), schema[name]) for name in needed]
        gaps.append(
            pl.col(features).is_null()
            if missing == "keep"
            else _has_gap(pl.col(features), schema[features])
        )
        self._prefix, self._raises = prefix, missing == "raise"
        self._parts = [
            part.with_row_index("row").with_columns(stratum=stratum, gap=pl.any_horizontal(gaps))
            for part in parts
        ]
        width = (
            pl.col(features).list.len().max()
            if schema[features] == pl.List
            else pl.lit(_width(schema[features]))
        )
        counts = run(
            [
                part.group_by("stratum", "gap").agg(
                    pl.len().cast(pl.Int64), pl.col("row").min(), width=width
                )
                for part in self._parts
            ]
        )
        self._starts = list(accumulate((int(own["len"].sum()) for own in counts), initial=0))
        self._counts = pl.concat(
            own.with_columns(pl.col("row").cast(pl.Int64) + start)
            for own, start in zip(counts, self._starts, strict=False)
        )
        self.height = self._starts[-1]
        self.width = max([1, *self._counts["width"].drop_nulls()])

    def draw(self, capacity: int, run: Runner) -> Draw:
        gaps = self._counts.filter("gap")
        sizes = self._counts.filter(~pl.col("gap")).group_by("stratum").agg(pl.col("len").sum())
        # A fifth of the draw is shared equally, so that no class is lost.
        floor = max(2.0, capacity / (5 * max(len(sizes), 1)))
        chances = pl.max_horizontal(capacity / max(self.height, 1), floor / pl.col("len")).clip(
            upper_bound=1.0
        )
        sizes = sizes.with_columns(chance=chances)
        chance = pl.col("stratum").replace_strict(
            sizes["stratum"], sizes["chance"], default=1.0, return_dtype=pl.Float64
        )
        row = pl.col("row")
        # Multiples of the golden ratio spread evenly, and fall in step with no pattern of rows.
        is_drawn = ((row * _GOLDEN_RATIO) % 1 < pl.col("chance")) & ~pl.col("gap")
        if self._raises and len(gaps):
            is_drawn |= row == gaps["row"].min()  # for the solver to report
        drawn = pl.concat(
            run(
                [
                    part.with_columns(row.cast(pl.Int64) + start, chance=chance).filter(is_drawn)
                    for part, start in zip(self._parts, self._starts, strict=False)
                ]
            )
        )
        multiplicity = (1 / pl.col("chance")).alias(f"{self._prefix}multiplicity ")
        return Draw(
            drawn.select(cs.contains(" "), multiplicity),
            drawn["row"],
            self.height,
            int(gaps["len"].sum()),
        )


def _width(dtype: pl.DataType) -> int:
    if isinstance(dtype, pl.Struct):
        return len(dtype.fields)
    return dtype.size if isinstance(dtype, pl.Array) else 1


def _has_gap(column: pl.Expr, dtype: Any) -> pl.Expr:
    if isinstance(dtype, pl.Struct):
        fields = (
            _has_gap(column.struct[k], own) for k, own in enumerate(dtype.to_schema().values())
        )
        return pl.any_horizontal(column.is_null(), *fields)
    if isinstance(dtype, pl.Array | pl.List):
        lists = column.arr.to_list() if isinstance(dtype, pl.Array) else column
        return lists.list.eval(_has_gap(pl.element(), dtype.inner)).list.any().fill_null(True)
    return column.is_nan().fill_null(True) if dtype.is_float() else column.is_null()


def describe(draws: list[Draw] | None) -> str:
    """What the native module needs to count rows as the whole tables do."""
    if draws is None:
        return "null"
    return json.dumps(
        {
            "heights": [own.height for own in draws],
            "skipped": [own.skipped for own in draws],
            "rows": [own.positions.to_list() for own in draws],
        }
    )


@contextlib.contextmanager
def renumbering_rows(draws: list[Draw] | None) -> Iterator[None]:
    """Makes an error about a drawn row name that row of the whole table."""
    try:
        yield
    except ValueError as error:
        if draws is None:
            raise
        positions = draws["of the target" in str(error)].positions
        message = re.sub(r"(?<=\brow )\d+", lambda row: str(positions[int(row[0])]), str(error))
        raise ValueError(message.replace(" has 1 missing value", " has a missing value")) from None


class StreamedModel(Model):
    """A model that holds only drawn rows, and reads the source again for the others' results."""

    def __init__(
        self,
        solved: _native.NativeModel,
        label_type: pl.DataType,
        source: pl.LazyFrame,
        missing: Missing | None,
    ) -> None:
        super().__init__(solved, label_type)
        self._source, self._missing = source, missing

    @cached_property
    def transported(self) -> pl.Series:
        schema = self._source.collect_schema()
        [features] = _named(schema, "features")
        label = next(map(pl.col, _named(schema, "label")), None)
        moved = self._apply("transform", pl.col(features), label, self._missing or "raise", "raise")
        return (
            _run_streaming([self._source.select(moved)])[0]
            .to_series()
            .alias(features.split(" ", 1)[1])
        )

    @cached_property
    def weights(self) -> pl.Series:
        schema, shares = self._source.collect_schema(), self.report.class_shares
        [features] = _named(schema, "features")
        own = next(map(pl.col, _named(schema, "weight")), pl.lit(1.0)).cast(pl.Float64)
        if self._missing != "keep":
            own = pl.when(~_has_gap(pl.col(features), schema[features])).then(own)
        label = next(map(pl.col, _named(schema, "label")), pl.lit(None))
        rows = _run_streaming(
            [self._source.with_columns(own=own, label=label).select("own", "label")]
        )[0]
        weight = pl.col("own")
        if shares:
            classes = pl.DataFrame({"label": self.classes, "share": list(shares.values())})
            if self._solved.classes().dtype == pl.Float64:
                ranges = (
                    self.classes.search_sorted(rows["label"].cast(pl.Float64), side="right").clip(1)
                    - 1
                )
                rows = rows.with_columns(
                    label=pl.when(pl.col("label").is_not_null()).then(self.classes.gather(ranges))
                )
            rows = rows.join(classes, on="label", how="left", maintain_order="left")
            # A row without a label keeps its own weight.
            factor = pl.col("share") * weight.sum() / weight.sum().over("label")
            weight = weight * (
                factor.fill_nan(0).fill_null(1) if self._missing == "keep" else factor.fill_nan(0)
            )
        return rows.select(weight=weight / weight.mean()).to_series()
