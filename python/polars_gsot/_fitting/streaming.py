"""Fitting on draws from tables that are too long to read whole."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any, Literal

import polars as pl
import polars.selectors as cs

from polars_gsot import _native
from polars_gsot._arguments.options import Options
from polars_gsot._fitting.draw import Draw, Rules, batches, draw_from, is_skipped, named
from polars_gsot._models.model import Model
from polars_gsot._support import fork

Runner = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], list[Any]]
"""Calls a function with each tuple of arguments, here or on a cluster."""

_DRAWN_VALUES = 4_000_000
_STATING = ("smoothness", "group_sparsity", "gamma", "mapping")


@dataclass(frozen=True)
class Tables:
    """The rows that are solved. Columns are named as `inputs.select` does."""

    frames: list[pl.DataFrame]
    draws: Sequence[Draw] = ()
    """Empty if the frames are the whole tables."""
    positions: Sequence[pl.Series] = ()

    def describe(self) -> str:
        """What the native module needs to count rows as the whole tables do."""
        stream = {
            "heights": [draw.height for draw in self.draws],
            "skipped": [draw.skipped for draw in self.draws],
            "rows": [rows.to_list() for rows in self.positions],
        }
        return json.dumps(stream if self.draws else None)

    @contextlib.contextmanager
    def renumbering_rows(self) -> Iterator[None]:
        """Makes an error about a drawn row name that row of the whole table."""
        try:
            yield
        except ValueError as error:
            if not self.draws:
                raise
            rows = self.positions["of the target" in str(error)]
            message = re.sub(r"(?<=\brow )\d+", lambda row: str(rows[int(row[0])]), str(error))
            message = message.replace(" has 1 missing value", " has a missing value")
            raise ValueError(message) from None


def run_here(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    return [function(*arguments) for arguments in calls]


def read_whole(sides: Sequence[Sequence[pl.LazyFrame]], run: Runner) -> Tables:
    return Tables([pl.concat(run(_collect, [(part,) for part in parts])) for parts in sides])


def read_draws(
    sides: Sequence[Sequence[pl.LazyFrame]], max_rows: int, options: Options, run: Runner
) -> Tables:
    """Reads each part of the source and of the target once, and any keys again."""
    is_stated = any(options.get(name) is not None for name in _STATING)
    missing, is_numeric = options.get("missing") or "raise", options.get("outcome") == "numeric"
    rules, draws = Rules(4 * max_rows, _DRAWN_VALUES, missing, is_stated, is_numeric), []
    for parts in sides:
        starts = accumulate(run(_height, [(part,) for part in parts[:-1]]), initial=0)
        calls = [(part, rules, start) for part, start in zip(parts, starts, strict=True)]
        draws.append(reduce(lambda x, y: x.joined(y).thinned(), run(draw_from, calls)))
        floats = draws[0].candidates.select(cs.starts_with("label ") & cs.float())
        is_numeric |= not is_stated and any(
            (values.fill_nan(0) % 1 != 0).any() for values in floats
        )
        rules = replace(rules, width=draws[0].rules.width, is_numeric=is_numeric)
    if all(draw.height <= rules.capacity for draw in draws):
        return Tables([draw.candidates.select(cs.contains(" ")) for draw in draws])
    samples = [draw.sample() for draw in draws]
    for parts, sample, side in zip(sides, samples, ("source", "target"), strict=True):
        _require_distinct_keys(parts, sample, side, run)
    frames = [
        sample.drop("row").rename({"multiplicity": f"{prefix}multiplicity "})
        for sample, prefix in zip(samples, ("", "target_"), strict=True)
    ]
    return Tables(frames, draws, [sample["row"] for sample in samples])


def _require_distinct_keys(
    parts: Sequence[pl.LazyFrame], sample: pl.DataFrame, side: str, run: Runner
) -> None:
    """A row that was not drawn must not share a drawn one's key, or it would join too."""
    for name in named(sample.schema, "key", "target_key"):
        drawn = sample.lazy().select(name)
        queries = (part.join(drawn, on=name, how="semi").group_by(name).len() for part in parts)
        of_parts = run(_collect, [(query, "streaming") for query in queries])
        counts = pl.concat(of_parts).group_by(name).sum()
        if len(repeated := counts.filter(pl.col("len") > 1)[name]):
            option, column = name.split(" ", 1)
            raise ValueError(
                f'column "{column}" of the {side} has {repeated[0]!r} in several rows, but '
                f"{option} must differ in every row; put several columns in pl.struct(...), or "
                "number the rows with with_row_index"
            )


def _collect(query: pl.LazyFrame, engine: Literal["auto", "streaming"] = "auto") -> pl.DataFrame:
    return query.collect(engine=engine)


def _height(query: pl.LazyFrame) -> int:
    return int(query.select(pl.len()).collect().item())


class StreamedModel(Model):
    """A model that holds only drawn rows, and reads the source again for the others' results."""

    def __init__(
        self, solved: _native.NativeModel, label_type: pl.DataType, source: pl.LazyFrame, draw: Draw
    ) -> None:
        super().__init__(solved, label_type)
        self._source, self._missing = source, draw.rules.missing
        self._fingerprint = draw.height, draw.checksum

    @cached_property
    def transported(self) -> pl.Series:
        schema = self._source.collect_schema()
        [features] = named(schema, "features")
        label = next(map(pl.col, named(schema, "label")), None)
        moved = self._apply("transform", pl.col(features), label, self._missing, "raise")
        return self._read_again(moved).to_series().alias(features.split(" ", 1)[1])

    @cached_property
    def weights(self) -> pl.Series:
        schema, shares = self._source.collect_schema(), self.report.class_shares
        given = next(map(pl.col, named(schema, "weight")), pl.lit(1.0)).cast(pl.Float64)
        given = pl.when(~is_skipped(schema, self._missing)).then(given)
        label = next(map(pl.col, named(schema, "label")), pl.lit(None))
        rows, weight = self._read_again(given.alias("given"), label.alias("label")), pl.col("given")
        if shares:
            classes = pl.DataFrame({"label": self.classes, "share": list(shares.values())})
            if self._is_numeric:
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

    def _read_again(self, *columns: pl.Expr) -> pl.DataFrame:
        """The columns for the source's rows, if those come just as they did for the fit."""
        fork.require_threads()
        results, height, checksum = [], 0, 0
        for batch, hashes in batches(self._source):
            results.append(batch.select(columns))
            checksum = (checksum + _native.checksum(hashes, height)) % 2**64
            height += len(batch)
        if (height, checksum) != self._fingerprint:
            raise ValueError(
                "the source gave other rows, or its rows in another order, when it was read again, "
                "so these results would not line up with it; sort it by a key before the fit, or "
                "move its rows within your query, with .gsot.transform(model)"
            )
        return pl.concat(results)
