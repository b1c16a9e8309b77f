"""Drawing a weighted sample, in one pass, from a table that need not fit in memory.

Each row has a number from 0 to 1, and is drawn if that is below its class's chance. The chances
only fall as rows are counted, so a row that is let go would never have been drawn. The draw is many
times `max_rows`: the solver's own sample, which seeks out rare populations, is taken from it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl
import polars.selectors as cs

from polars_gsot import _native
from polars_gsot._arguments.options import Missing

_GOLDEN_RATIO = 0.6180339887498949
_BATCH_ROWS = 100_000
_NO_CLASS = "\0"


@dataclass(frozen=True)
class Rules:
    """How to draw from a table whose columns are named as `_inputs.select` does."""

    rows: int
    values: int
    """The draw holds about this many rows or values, whichever is more."""
    missing: Missing
    is_stated: bool
    """A stated problem draws by position, as it was released. Others draw by content."""
    is_numeric: bool
    width: int | None = None

    @property
    def capacity(self) -> int:
        return max(self.rows, self.values // max(self.width or 1, 1))


@dataclass(frozen=True)
class Draw:
    rules: Rules
    candidates: pl.DataFrame
    """With each one's position as "row", its number as "key", its "stratum" and any "gap"."""
    counts: pl.DataFrame
    """The "len" of the rows read, for each stratum and gap."""
    checksum: int

    @property
    def height(self) -> int:
        return int(self.counts["len"].sum())

    @property
    def skipped(self) -> int:
        return int(self.counts.filter("gap")["len"].sum())

    def joined(self, later: Draw) -> Draw:
        """Of this table followed by the other, whose positions count on from this one's."""
        counts = pl.concat([self.counts, later.counts]).group_by("stratum", "gap").sum()
        rules = self.rules if self.rules.width else later.rules
        candidates = pl.concat([self.candidates, later.candidates])
        return Draw(rules, candidates, counts, (self.checksum + later.checksum) % 2**64)

    def extended(self, batch: Draw) -> Draw:
        """Joined with a thinned batch. Thinning copies rows, so the older ones wait to double."""
        counted = replace(self.joined(batch), candidates=batch.candidates).thinned()
        whole = replace(counted, candidates=pl.concat([self.candidates, counted.candidates]))
        return whole.thinned() if len(whole.candidates) > 2 * whole.rules.capacity else whole

    def thinned(self) -> Draw:
        """Without the rows that can no longer be drawn. A short table is kept whole."""
        if self.height <= self.rules.capacity:
            return self
        return replace(self, candidates=self.candidates.filter(self._is_drawn()))

    def sample(self) -> pl.DataFrame:
        """The drawn rows with their "row", and the rows that each stands for as "multiplicity"."""
        rows = self.candidates.filter(self._is_drawn())
        return rows.select(cs.contains(" "), "row", multiplicity=1 / self._chance())

    def _chance(self) -> pl.Expr:
        sizes, capacity = self.counts.filter(~pl.col("gap")), self.rules.capacity
        # A fifth of the draw is shared equally, so that no class is lost.
        floor = max(2.0, capacity / (5 * max(len(sizes), 1)))
        chances = (floor / sizes["len"]).clip(min(capacity / max(self.height, 1), 1.0), 1.0)
        return pl.col("stratum").replace_strict(
            sizes["stratum"], chances, default=1.0, return_dtype=pl.Float64
        )

    def _is_drawn(self) -> pl.Expr:
        gap = pl.col("gap")
        # The first row with a gap is kept for the solver to report.
        is_reported = gap & (gap.cum_sum() == 1) & (self.rules.missing == "raise")
        return (pl.col("key") < self._chance()) & ~gap | is_reported


def draw_from(table: pl.LazyFrame, rules: Rules, start: int = 0) -> Draw:
    """Reads the table once. Its first row has the position `start`."""
    keys, drawn = _native.RandomKeys(), None
    for batch, hashes in batches(table, start):
        if rules.width is None:
            rules = replace(
                rules, width=_width(batch[named(batch.schema, "features", "target")[0]])
            )
        # Multiples of the golden ratio spread evenly, and fall in step with no pattern of rows.
        key = (pl.col("row") * _GOLDEN_RATIO) % 1 if rules.is_stated else keys.of(hashes)
        batch = batch.with_columns(
            stratum=_stratum(batch.schema, rules),
            gap=is_skipped(batch.schema, rules.missing),
            key=key,
        )
        counts = batch.group_by("stratum", "gap").agg(pl.len().cast(pl.Int64))
        read = Draw(rules, batch, counts, _native.checksum(hashes, start))
        drawn, start = drawn.extended(read) if drawn else read, start + len(batch)
    assert drawn is not None
    return drawn.thinned()


def batches(table: pl.LazyFrame, start: int = 0) -> Iterator[tuple[pl.DataFrame, pl.Series]]:
    """At least one batch, with each row's position as "row", and the hashes of its rows."""
    schema = table.collect_schema()
    others = named(schema, "expansion", "target_expansion", "key", "target_key")
    content = pl.struct(
        _hashable(pl.col(name), schema[name]) for name in schema if name not in others
    )

    def numbered(batch: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
        rows = pl.int_range(start, start + len(batch), eager=True).alias("row")
        return batch.with_columns(rows), batch.select(content.hash()).to_series()

    yield numbered(pl.DataFrame(schema=schema))
    for batch in table.collect_batches(chunk_size=_BATCH_ROWS, engine="streaming"):
        yield numbered(batch)
        start += len(batch)


def named(schema: pl.Schema, *roles: str) -> Sequence[str]:
    return [name for name in schema if " " in name and name.split(" ")[0] in roles]


def is_skipped(schema: pl.Schema, missing: Missing) -> pl.Expr:
    """Whether a row lacks something that it needs."""
    [features] = named(schema, "features", "target")
    needed = named(schema, "weight", "target_weight")
    if missing != "keep":
        needed = [*needed, *named(schema, "label"), features]
    gaps = (_has_gap(pl.col(name), schema[name]) for name in needed)
    return pl.any_horizontal(pl.col(features).is_null(), *gaps)


def _stratum(schema: pl.Schema, rules: Rules) -> pl.Expr:
    labels = named(schema, "label", "target_label")
    if not labels:
        return pl.lit(_NO_CLASS)
    label = pl.col(labels[0])
    if labels[0].startswith("target_label") and rules.is_numeric and not rules.is_stated:
        return (
            pl.when(_has_gap(label, schema[labels[0]]))
            .then(pl.lit(_NO_CLASS))
            .otherwise(pl.lit("known"))
        )
    if schema[labels[0]].is_float():
        label = pl.when((label % 1 == 0) & (not rules.is_numeric)).then(label)
    return label.cast(pl.String).fill_null(_NO_CLASS)


def _width(features: pl.Series) -> int | None:
    if isinstance(features.dtype, pl.List):
        longest: Any = features.list.len().max()
        return int(longest) if longest else None
    if isinstance(features.dtype, pl.Struct):
        return len(features.dtype.fields)
    return features.dtype.size if isinstance(features.dtype, pl.Array) else 1


def _fields(column: pl.Expr, dtype: pl.Struct) -> Iterator[tuple[pl.Expr, Any]]:
    return ((column.struct[k], field.dtype) for k, field in enumerate(dtype.fields))


def _hashable(column: pl.Expr, dtype: Any) -> pl.Expr:
    """A category's code depends on what else its process has read, so its text is hashed."""
    if isinstance(dtype, pl.Categorical):
        return column.cast(pl.String)
    if isinstance(dtype, pl.Struct) and "Categorical" in str(dtype):
        fields = pl.struct(_hashable(*field) for field in _fields(column, dtype))
        return fields.alias(column.meta.output_name())
    return column


def _has_gap(column: pl.Expr, dtype: Any) -> pl.Expr:
    if isinstance(dtype, pl.Struct):
        return pl.any_horizontal(column.is_null(), *(_has_gap(*f) for f in _fields(column, dtype)))
    if isinstance(dtype, pl.Array | pl.List):
        lists = column.arr.to_list() if isinstance(dtype, pl.Array) else column
        return lists.list.eval(_has_gap(pl.element(), dtype.inner)).list.any().fill_null(True)
    return column.is_nan().fill_null(True) if dtype.is_float() else column.is_null()
