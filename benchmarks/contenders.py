"""The calls that are timed. Each function loads its data and returns the call."""

from __future__ import annotations

import json
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import data
import numpy as np
import polars as pl
from data import Pair
from measuring import Work

import polars_gsot as gsot

Load = Callable[[], Pair]
FEATURES = gsot.on("features")
ROLES = {"features": "features", "label": "label"}
TOL = 1e-4
BLOCK_SHAPES = [(128, 250), (256, 250), (256, 2_000), (64, 5_000), (512, 5_000), (1_024, 5_000)]


def sampled(load: Load, rows: int) -> Pair:
    return load().sample(rows)


def transport(load: Load, **options: Any) -> Work:
    """A whole call from frames to the moved column. It raises unless it is certified."""
    source, target = load().frames()
    return lambda: len(source.select(FEATURES.transport("label", target=target, **options)))


def fit_each(load: Load, grid: list[dict[str, Any]], **options: Any) -> Work:
    """Whole calls for a list of settings; gives each one's seconds and report."""
    source, target = load().frames()

    def one(settings: dict[str, Any]) -> tuple[float, gsot.Report]:
        started = time.perf_counter()
        model = gsot.fit(source, target, features="features", label="label", **settings, **options)
        model.transported  # noqa: B018 - it is built when first asked for
        return time.perf_counter() - started, model.report

    return lambda: [one(settings) for settings in grid]


def solve_from_zero(load: Load, grid: list[dict[str, Any]], **options: Any) -> Work:
    """The solver's own seconds at each setting, given the cost and the paper's start."""
    import ot

    # Not at the top, where another release would fail to import it.
    from polars_gsot._fitting import fit as fitting

    pair, encode = load(), fitting.encode
    cost = pl.Series(ot.dist(pair.xs, pair.xt))

    # No user gains by that start, so it is not among the options.
    def with_start(*arguments: Any) -> str:
        return json.dumps(json.loads(encode(*arguments)) | {"start_at_zero": True})

    def work() -> list[float]:
        with mock.patch.object(fitting, "encode", with_start):
            return [
                gsot.solve(cost, pair.ys, **setting, **options).report.seconds for setting in grid
            ]

    return work


def whole_product(load: Load) -> Work:
    pair = load()
    return lambda: len(pair.xs @ pair.xt.T)


def product(load: Load) -> Work:
    """NumPy's product into one reused block, of the shape that is quickest on the first rows."""
    pair = load()

    def in_blocks(xs: np.ndarray, xt: np.ndarray, shape: tuple[int, int]) -> Work:
        out, (height, width) = np.empty(shape), shape
        lefts = [xs[first : first + height] for first in range(0, len(xs), height)]
        rights = [xt[first : first + width].T.copy() for first in range(0, len(xt), width)]
        return lambda: sum(
            np.matmul(left, right, out=out[: len(left), : right.shape[1]]).size
            for left in lefts
            for right in rights
        )

    # Short trials in turns, so that a busy spell of the machine does not choose the shape.
    trials = {shape: in_blocks(pair.xs[:1_024], pair.xt[:10_000], shape) for shape in BLOCK_SHAPES}
    _, quickest = min(
        (timeit.timeit(trial, number=1), shape) for _ in range(7) for shape, trial in trials.items()
    )
    return in_blocks(pair.xs, pair.xt, quickest)


def pot_transport(load: Load, name: str, **settings: Any) -> Work:
    import ot

    pair, estimator = load(), getattr(ot.da, name)
    return lambda: len(estimator(**settings).fit(pair.xs, pair.ys, pair.xt).transform(pair.xs))


def quadratic_peer(load: Load, name: str, smoothness: float) -> Work:
    """Another solver of the problem at `group_sparsity=0`; gives its marginal error.

    Its own tolerance means something else, so the loosest that reaches ours is found first.
    """
    import ot

    pair = load()
    a, b = ot.unif(len(pair.xs)), ot.unif(len(pair.xt))
    spread = 2 * np.sqrt((np.cov(pair.xs.T, bias=True) * np.cov(pair.xt.T, bias=True)).sum())
    l2 = smoothness * len(b)

    def solve(tolerance: float) -> float:
        cost = ot.dist(pair.xs, pair.xt) / spread
        if name == "smooth_ot_dual":
            plan = ot.smooth.smooth_ot_dual(a, b, cost, l2, stopThr=tolerance, numItermax=10_000)
        else:
            import regot

            plan = getattr(regot, name)(np.asfortranarray(cost), a, b, l2, tolerance, 2_000).plan
        (plan @ pair.xt) / np.maximum(plan.sum(axis=1, keepdims=True), 1e-300)
        return float(abs(plan.sum(axis=1) - a).sum() + abs(plan.sum(axis=0) - b).sum())

    tolerances = [10.0**-power for power in range(5, 13)]
    loosest = next(
        (tolerance for tolerance in tolerances if solve(tolerance) <= TOL), tolerances[-1]
    )
    return lambda: solve(loosest)


def grouped(groups: int) -> Work:
    """Groups of 50 + 50 rows under `.over`."""
    pairs = (data.blobs(50, 5, 3, seed=group) for group in range(groups))
    frames = [
        frame.with_columns(group=k) for k, pair in enumerate(pairs) for frame in pair.frames()
    ]
    both, is_target = pl.concat(frames, how="diagonal", rechunk=True), pl.col("label").is_null()
    return lambda: len(both.select(FEATURES.transport("label", is_target=is_target).over("group")))


def write_stream(folder: Path, rows: list[int], fitted: int) -> None:
    """Fits and saves a model, and writes files of new source rows for it."""
    pair = data.blobs(max(rows))
    source, target = pair.frames()
    model = gsot.fit(source[-fitted:], target[-fitted:], features="features", label="label")
    model.save(folder / "model.arrow")
    for count in rows:
        source[:count].write_parquet(folder / f"{count}.parquet", row_group_size=20_000)


def stream(folder: Path, rows: int) -> Work:
    moved = FEATURES.transform(gsot.load(folder / "model.arrow"), "label")
    query = pl.scan_parquet(folder / f"{rows}.parquet").with_columns(moved)
    return lambda: query.sink_parquet(folder / "moved.parquet")
