"""An expression's other table, as one value that is not copied for each row or group."""

import threading

import polars as pl

from polars_gsot import _native

# A reader that waited for ever could hold the very threads that the first one needs.
_PATIENCE = 2.0
_READS: dict[str, tuple[int, threading.Event]] = {}


def imploded(target: pl.DataFrame | pl.LazyFrame, expression: str) -> pl.Expr:
    if isinstance(target, pl.DataFrame):
        return pl.lit(target.to_struct()).implode()
    lazy = target
    return pl.lit(0).map_batches(
        lambda _: _read_once(lazy, expression).implode(),
        return_dtype=pl.List(pl.Struct(lazy.collect_schema())),
        returns_scalar=True,
    )


def _read_once(target: pl.LazyFrame, expression: str) -> pl.Series:
    """Polars asks for each field and group, and all get the first read of this run."""
    mine = threading.get_ident(), threading.Event()
    reader, done = first = _READS.setdefault(expression, mine)
    try:
        if reader != mine[0]:
            done.wait(_PATIENCE)
        return _native.shared_target(
            expression, lambda: target.collect(engine="streaming").to_struct()
        )
    finally:
        if first is mine:
            del _READS[expression]
            done.set()
