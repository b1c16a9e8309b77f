"""`distance` beside a kernel test and POT's Wasserstein distance, on generated tables, and
`expected_accuracy` beside a model's own confidence, on real ones.

Run it with `scripts/benchmark drift [--quick] [power | ordered | sizes | time | accuracy]`.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import data
import frozen_models
import numpy as np
import ot
import polars as pl
from reporting import run_parts, score_each, table
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import polars_gsot as gsot

WIDTH, SPLITS = 10, 200
Change = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]
CENTRES = 4 * np.eye(3, WIDTH)
LAST = np.eye(WIDTH)[-1]

CHANGES: dict[str, Change] = {
    "none": lambda noise, y, _: CENTRES[y] + noise,
    "all columns shift by 0.2": lambda noise, y, _: CENTRES[y] + noise + 0.2,
    "one column shifts by 0.5": lambda noise, y, _: CENTRES[y] + noise + 0.5 * LAST,
    "the noise grows by 15%": lambda noise, y, _: CENTRES[y] + 1.15 * noise,
    "one column's noise grows by 50%": lambda noise, y, _: CENTRES[y] + noise * (1 + 0.5 * LAST),
    "two classes shift apart by 2": lambda noise, y, _: CENTRES[y] + noise + np.outer(y - 1, LAST),
    "one class grows from 33% to 50%": lambda noise, y, random: (
        CENTRES[y * (random.random(len(y)) > 0.25)] + noise
    ),
    "5% of the rows are of a new kind": lambda noise, y, random: (
        np.where(random.random((len(y), 1)) < 0.05, 6 * LAST, CENTRES[y]) + noise
    ),
}


def tables(change: str, rows: tuple[int, int], seed: int) -> tuple[np.ndarray, ...]:
    random = np.random.default_rng(seed)
    ys, yt = (random.integers(3, size=count) for count in rows)
    xs, noise = CENTRES[ys] + random.normal(size=(len(ys), WIDTH)), (len(yt), WIDTH)
    return xs, ys, CHANGES[change](random.normal(size=noise), yt, random)


def ours(xs: np.ndarray, ys: np.ndarray, xt: np.ndarray) -> dict[str, float]:
    distance = gsot.on("x").distance("y", target=xt)
    return dict(pl.DataFrame({"x": xs, "y": ys}).select(distance).item())


def orders(count: int) -> np.ndarray:
    """The rows as they were given, and then shuffled."""
    random = np.random.default_rng(0)
    return np.array([np.arange(count), *(random.permutation(count) for _ in range(SPLITS - 1))])


def mmd_test(xs: np.ndarray, _: np.ndarray, xt: np.ndarray) -> float:
    """With a Gaussian kernel as wide as the median distance (Gretton et al. 2012)."""
    rows = np.vstack([xs, xt])
    squared = ot.dist(rows)
    signs = np.where(orders(len(rows)) < len(xs), 1 / len(xs), -1 / len(xt))
    sizes = (signs @ np.exp(-squared / np.median(squared)) * signs).sum(axis=1)
    return float(np.mean(sizes >= sizes[0]))


def wasserstein_test(xs: np.ndarray, _: np.ndarray, xt: np.ndarray) -> float:
    rows = np.vstack([xs, xt])
    squared, m = ot.dist(rows), len(xs)
    sizes = [ot.emd2([], [], squared[np.ix_(order[:m], order[m:])]) for order in orders(len(rows))]
    return float(np.mean(np.array(sizes) >= sizes[0]))


def wasserstein(xs: np.ndarray, _: np.ndarray, xt: np.ndarray) -> float:
    """In our unit."""
    cost = ot.emd2([], [], cdist(xs, xt, "sqeuclidean"), numItermax=10**8)
    return float(np.sqrt(cost / xt.var(axis=0).sum()))


TESTS: dict[str, Callable[..., float]] = {
    "polars-gsot": lambda *rows: ours(*rows)["p_value"],
    "MMD test": mmd_test,
    "POT's Wasserstein distance, permuted": wasserstein_test,
}


def alarms(job: tuple[str, int]) -> list[dict[str, Any]]:
    rows = tables(job[0], (150, 100), job[1])
    return [{"change": job[0]} | {name: test(*rows) <= 0.05 for name, test in TESTS.items()}]


def power(is_quick: bool) -> str:
    """How often p is at most 0.05."""
    counts = {name: 1 if is_quick else 400 if name == "none" else 100 for name in CHANGES}
    found = score_each(alarms, [(name, k) for name, count in counts.items() for k in range(count)])
    means = found.group_by("change", maintain_order=True).mean().rows()
    return table(
        ["change", *TESTS], ([name, *(f"{x:.0%}" for x in rates)] for name, *rates in means)
    )


def alarms_in_order(job: tuple[float, float, float, int]) -> list[dict[str, Any]]:
    (memory, noise, shift, seed), shape = job, (1_700, 4)
    random = np.random.default_rng(seed)
    level = lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=shape), axis=0)
    series = level + noise * random.normal(size=shape)
    rows, reference = pl.DataFrame({"x": series[-200:] + shift}), series[-1_200:-200]
    tests = (gsot.on("x").distance(None, target=reference, ordered=way) for way in (False, True))
    plain, ordered = (rows.select(test).item()["p_value"] <= 0.05 for test in tests)
    return [{"memory": memory, "noise": noise, "shift": shift, "plain": plain, "ordered": ordered}]


def in_order(is_quick: bool) -> str:
    """How often p is at most 0.05, for 200 readings that follow 1,000."""
    series, counts = [(0.0, 0.0), (0.9, 0.0), (0.98, 0.0), (0.95, 2.0)], {0.0: 300, 1.5: 50}
    jobs = [
        (*kind, shift, seed)
        for kind in series
        for shift, count in counts.items()
        for seed in range(1 if is_quick else count)
    ]
    found = score_each(alarms_in_order, jobs)
    means = found.group_by("memory", "noise", "shift", maintain_order=True).mean().rows()
    header = ["autocorrelation", "noise", "shift", "by default", "`ordered=True`"]
    return table(header, ([*row[:3], *(f"{x:.0%}" for x in row[3:])] for row in means))


def measured(job: tuple[float, int, int]) -> list[dict[str, Any]]:
    xs, ys, xt = tables("none", (job[1], 1_000), job[2])
    rows = xs + job[0] * np.sqrt((1 + CENTRES.var(axis=0)).mean()), ys, xt
    sizes = {"polars-gsot": ours(*rows)["distance"], "POT": wasserstein(*rows)}
    return [{"shift": job[0], "rows": job[1], "by": by, "size": size} for by, size in sizes.items()]


def sizes(is_quick: bool) -> str:
    """The mean distance of groups of three sizes from one table of 1,000 rows."""
    counts, seeds = (30, 200, 1_000), range(1 if is_quick else 20)
    jobs = [(shift, rows, k) for shift in (0.0, 0.5) for rows in counts for k in seeds]
    found = score_each(measured, jobs).pivot("rows", values="size", aggregate_function="mean")
    rows = ([shift, by, *(f"{x:.2f}" for x in means)] for shift, by, *means in found.rows())
    return table(["true distance", "method", *(f"{count:,} rows" for count in counts)], rows)


def timed(rows: int) -> list[dict[str, Any]]:
    given, seconds = tables("all columns shift by 0.2", (rows, rows), 0), {}
    ours(*tables("none", (50, 50), 0))
    for name, method in (TESTS | {"POT's Wasserstein distance alone": wasserstein}).items():
        # The others hold all pairs of rows, and the permuted one solves each split.
        if name == "polars-gsot" or rows <= (1_000 if "permuted" in name else 5_000):
            started = time.perf_counter()
            method(*given)
            seconds[name] = f"{time.perf_counter() - started:.2f} s"
    return [{"rows a side": f"{rows:,}"} | seconds]


def times(is_quick: bool) -> str:
    counts = [50] if is_quick else [200, 1_000, 5_000, 1_000_000]
    found = pl.concat((score_each(timed, [rows]) for rows in counts), how="diagonal")
    return table(found.columns, found.fill_null("").rows())


if __name__ == "__main__":
    parts = {"power": power, "ordered": in_order, "sizes": sizes, "time": times}
    run_parts(parts | ({"accuracy": frozen_models.errors} if data.DATA.is_dir() else {}), __doc__)
