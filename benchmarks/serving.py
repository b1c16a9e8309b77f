"""A fitted model in production: batches of new rows, one row at a time, and each period."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import data
import numpy as np
import polars as pl
from contenders import FEATURES, ROLES, product
from measuring import Contender, Work, race, ratio
from reporting import Scale, table

import polars_gsot as gsot

CALLS = ("predict", "predict_proba", "inverse_transform")
FITS: dict[str, dict[str, Any]] = {
    "no options": {},
    "stated": {"smoothness": 10, "group_sparsity": 5},
}
NEW_ROWS_A_FITTED = 4
RUN = 25
PERIODS = 50


def _tables(fitted: int, width: int) -> data.Pair:
    return data.blobs(fitted * (1 + NEW_ROWS_A_FITTED), width, classes=10)


def _fitted_and_new(fitted: int, width: int) -> data.Pair:
    pair = _tables(fitted, width)
    return data.Pair(pair.name, pair.xt[fitted:], pair.yt[fitted:], pair.xs[:fitted], pair.ys)


def _model(fitted: int, width: int, fit: str) -> tuple[gsot.Model, pl.DataFrame]:
    source, target = _tables(fitted, width).frames()
    return gsot.fit(source[:fitted], target[:fitted], **ROLES, **FITS[fit]), target[fitted:]


def _batch(fitted: int, width: int, fit: str, call: str) -> Work:
    model, rows = _model(fitted, width, fit)
    return lambda: len(rows.select(getattr(FEATURES, call)(model)))


def new_rows(scale: Scale) -> str:
    """On one thread, in products of the new rows with the fitted ones."""
    fitted, rows = scale.pick(5_000, 200), []
    for width, fit in itertools.product(scale.pick([10, 50], [10]), FITS):
        load = partial(_fitted_and_new, fitted, width)
        numpy, *timings = race(
            Contender("the product", partial(product, load), 1),
            *(Contender(call, partial(_batch, fitted, width, fit, call), 1) for call in CALLS),
            cap=scale.cap,
            rounds=scale.pick(5, 1),
        )
        rows.append([width, fit, numpy, *(ratio(timing, numpy) for timing in timings)])
    return table(["columns", "fit", "product", *(f"`{call}`" for call in CALLS)], rows)


def _latencies(fitted: int, fit: str, callers: int, count: int) -> Work:
    """The percentiles of each query's seconds. The queries take turns, a run of each, so that
    they share any load and still find their code in the cache.
    """
    model, rows = _model(fitted, 50, fit)
    row, plain, predict = rows[:1], pl.col("features") * 2, FEATURES.predict(model)
    queries: list[Callable[[], object]] = [
        partial(row.select, plain),
        partial(row.select, predict),
        row.lazy().select(plain).collect,
        row.lazy().select(predict).collect,
    ]

    def timed(query: Callable[[], object]) -> float:
        started = time.perf_counter()
        query()
        return time.perf_counter() - started

    def timed_run(query: Callable[[], object]) -> list[float]:
        return [timed(query) for _ in range(RUN)]

    def work() -> np.ndarray:
        seconds: list[list[float]] = [[] for _ in queries]
        with ThreadPoolExecutor(callers) as pool:
            for _ in range(count):
                for query, times in zip(queries, seconds, strict=True):
                    times.extend(itertools.chain(*pool.map(timed_run, [query] * callers)))
        return np.percentile(seconds, [50, 95, 99], axis=1).T

    return work


def one_row(scale: Scale) -> str:
    """`predict` on 50 columns, beside doubling them, with a thread of Polars for each caller."""
    rows = []
    for fit, callers in itertools.product(FITS, scale.pick([1, 4], [2])):
        prepare = partial(_latencies, scale.pick(5_000, 200), fit, callers, scale.pick(20, 1))
        (timing,) = race(Contender(fit, prepare, min(callers, 2)), cap=scale.cap, rounds=1)
        for kind, (plain, ours) in zip(
            ("eager", "lazy"), timing.result.reshape(2, 2, 3), strict=True
        ):
            shown = (f"{1e3 * seconds:.2f} ms" for seconds in ours)
            rows.append([fit, callers, kind, *shown, f"{ours[0] / plain[0]:.1f}×"])
    return table(["fit", "callers", "query", "median", "95%", "99%", "against plain"], rows)


def _series(shape: tuple[int, int, int, int]) -> tuple[pl.DataFrame, pl.DataFrame]:
    labelled, rows, width, classes = shape
    source, target = data.blobs(max(labelled, PERIODS * rows), width, classes).frames()
    period = pl.int_range(pl.len()) // rows
    return source[:labelled], target[: PERIODS * rows].with_columns(period=period)


def _fits(shape: tuple[int, int, int, int]) -> Work:
    source, target = _series(shape)
    parts = target.partition_by("period")
    return lambda: sum(gsot.fit(source, part, **ROLES).report.target_rows for part in parts)


def _one_query(shape: tuple[int, int, int, int], call: str) -> Work:
    (source, target), method = _series(shape), getattr(FEATURES, call)
    return lambda: len(target.select(method(source=source, label="label").over("period")))


def periods(scale: Scale) -> str:
    """On one thread, beside a loop that only fits, and applies no model."""
    shapes, rows = [(500, 200, 10, 3), (2_000, 500, 20, 10), (20_000, 500, 30, 5)], []
    for shape in scale.pick(shapes, [(60, 30, 3, 2)]):
        loop, *timings = race(
            Contender("the fits", partial(_fits, shape), 1),
            *(Contender(call, partial(_one_query, shape, call), 1) for call in CALLS),
            cap=scale.cap,
            rounds=scale.pick(3, 1),
        )
        rows.append([*(f"{size:,}" for size in shape), loop, *(ratio(x, loop) for x in timings)])
    header = ["source rows", "rows a period", "columns", "classes", f"{PERIODS} fits"]
    return table([*header, *(f"`{call}`" for call in CALLS)], rows)
