"""Batch correction beside Harmony and ComBat: real tables, a covariate's effect, and speed.

Run it with `scripts/benchmark batches [--quick] [tables | age | speed | kept]`.
"""

from __future__ import annotations

import logging
import resource
import tempfile
import time
import warnings
from collections.abc import Callable
from typing import Any

import data
import harmonypy
import numpy as np
import pandas as pd
import polars as pl
from baselines import combat
from families import HELD_OUT, families
from reporting import run_parts, score_each, table
from sklearn.neighbors import NearestNeighbors

import polars_gsot as gsot

ROWS_A_BATCH, MOST_BATCHES, NEIGHBOURS = 300, 8, 15


def ours(x: np.ndarray, batches: np.ndarray, age: np.ndarray | None = None) -> np.ndarray:
    rows = pl.DataFrame({"x": x, "batch": batches} | ({} if age is None else {"age": age}))
    corrected = gsot.on("x").harmonize("batch", covariates=None if age is None else "age")
    return rows.select(corrected)["x"].to_numpy()


def harmony(x: np.ndarray, batches: np.ndarray) -> np.ndarray:
    logging.disable(logging.INFO)
    run = harmonypy.run_harmony(
        x, pd.DataFrame({"batch": batches.astype(str)}), "batch", verbose=False
    )
    corrected = np.asarray(run.Z_corr)
    return corrected if corrected.shape == x.shape else corrected.T


METHODS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "doing nothing": lambda x, _: x,
    "ComBat": combat,
    "Harmony": harmony,
    "polars-gsot": ours,
}


def read(name: str, kind: str = "classes", most: int = MOST_BATCHES) -> tuple[np.ndarray, ...]:
    """A seeded sample of a family's largest domains: its features, batches and labels."""
    family = families(kind)[name]
    rows = family.tidy(data.table(family.file)).sample(fraction=1, shuffle=True, seed=0)
    largest = rows["domain"].value_counts().sort("count", "domain").tail(most)["domain"]
    rows = rows.filter(
        pl.col("domain").is_in(largest.implode()),
        pl.int_range(pl.len()).over("domain") < ROWS_A_BATCH,
    )
    x = (rows["features"] if "features" in rows else rows.drop("domain", "label")).to_numpy()
    x = family.prepare(x.astype(float))
    batches = np.unique(rows["domain"].to_numpy(), return_inverse=True)[1]
    return data.standardised(x) if family.has_units else x, batches, rows["label"].to_numpy()


def quality(x: np.ndarray, batches: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """The vote of a row's neighbours in other batches, and the batches' mixing within a class."""
    right, mixed = [], []
    for batch in np.unique(batches):
        others = batches != batch
        near = (
            NearestNeighbors(n_neighbors=min(NEIGHBOURS, others.sum()))
            .fit(x[others])
            .kneighbors(x[~others])[1]
        )
        votes = np.eye(labels.max() + 1)[labels[others][near]].sum(axis=1)
        right.append(np.mean(votes.argmax(axis=1) == labels[~others]))
    for label in np.unique(labels):
        of_class = batches[labels == label]
        chance = np.mean(of_class[:, None] != of_class)
        if len(of_class) > 2 * NEIGHBOURS and chance > 0.1:
            near = NearestNeighbors(n_neighbors=NEIGHBOURS).fit(x[labels == label]).kneighbors()[1]
            mixed.append(min(1, np.mean(of_class[near] != of_class[:, None]) / chance))
    return {"accuracy": 100 * np.mean(right), "mixing": 100 * np.mean(mixed) if mixed else np.nan}


def score(name: str) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    x, batches, labels = read(name)
    labels = np.unique(labels, return_inverse=True)[1]
    return [
        {"family": name, "method": method}
        | quality(np.nan_to_num(correct(x, batches)), batches, labels)
        for method, correct in METHODS.items()
    ]


def tables(is_quick: bool) -> str:
    scores = score_each(score, ["vowels"] if is_quick else list(families())).fill_nan(None)
    change = pl.col("accuracy") - pl.col("accuracy").first().over("family")
    is_new = pl.col("family").is_in(HELD_OUT)
    means = (
        scores.with_columns(change=change)
        .group_by("method", maintain_order=True)
        .agg(
            pl.mean("accuracy", "mixing"),
            pl.col("accuracy", "mixing").filter(is_new).mean().name.prefix("held-out "),
            losses=(pl.col("change") < -5).sum(),
            worst=pl.min("change"),
        )
    )
    header = [
        "method",
        "accuracy",
        "mixing",
        "held out: accuracy",
        "mixing",
        "tables that lose over 5",
        "worst table",
    ]
    rows = (
        [row[0], *(f"{value or 0:.1f}" for value in row[1:5]), row[5], f"{row[6]:+.1f}"]
        for row in means.rows()
    )
    return f"{table(header, rows)}\n\nOn {scores['family'].n_unique()} tables."


def age(_: bool) -> str:
    """Cortical thickness falls with age, and the sites scanned people of different ages."""
    x, sites, years = read("abide_thickness", "numeric", most=100)
    indicators = np.eye(sites.max() + 1)[sites]

    def slopes(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(np.c_[years, others], rows, rcond=None)[0][0]

    def left(rows: np.ndarray, design: np.ndarray) -> float:
        return float(np.linalg.lstsq(design, rows, rcond=None)[1].sum())

    within, ones = slopes(x, indicators), np.ones(len(x))
    results = {name: correct(x, sites) for name, correct in METHODS.items()}
    results["ComBat, keeping age"] = combat(x, sites, years[:, None])
    results["polars-gsot, keeping age"] = ours(x, sites, years)
    rows = (
        [
            name,
            f"{slopes(fixed, ones) @ within / (within @ within):.0%}",
            f"{1 - left(fixed, np.c_[years, indicators]) / left(fixed, np.c_[years, ones]):.1%}",
        ]
        for name, fixed in results.items()
    )
    header = ["method", "slope of age, over that within sites", "variance that the sites explain"]
    return f"{table(header, rows)}\n\nOn {len(x)} people at {sites.max() + 1} sites."


def generated(rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ten batches of twelve populations in 30 columns, each with its own mix and offsets."""
    random, batches = np.random.default_rng(0), np.arange(rows) % 10
    bounds = random.dirichlet(np.full(12, 3), 10).cumsum(axis=1)
    kinds = (random.random(rows)[:, None] > bounds[batches, :-1]).sum(axis=1)
    places = (
        random.normal(0, 1.5, (12, 30))
        + random.normal(0, 0.7, (10, 1, 30))
        + random.normal(0, 0.2, (10, 12, 30))
    )
    x = random.normal(size=(rows, 30))
    x += places[batches, kinds]
    return x, batches, kinds


def timed(job: tuple[str, int]) -> list[dict[str, Any]]:
    x, batches, kinds = generated(job[1])
    started = time.perf_counter()
    corrected = METHODS[job[0]](x, batches)
    seconds, peak = (
        time.perf_counter() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    judged = quality(corrected[:5_000], batches[:5_000], kinds[:5_000])
    return [{"method": job[0], "rows": job[1], "seconds": seconds, "peak": peak / 2**20} | judged]


def timed_kept(rows: int) -> list[dict[str, Any]]:
    """From file to file, through a correction that was fitted to 20,000 rows."""
    x, batches, _ = generated(min(rows, 20_000))
    fitted = pl.DataFrame({"x": x, "batch": batches})
    model = gsot.fit_batches(fitted, features="x", batch="batch")
    with tempfile.TemporaryDirectory() as folder:
        fitted.write_parquet(f"{folder}/rows.parquet")
        stream = pl.scan_parquet([f"{folder}/rows.parquet"] * (rows // len(fitted)))
        started = time.perf_counter()
        corrected = stream.with_columns(gsot.on("x").harmonize("batch", model=model))
        corrected.sink_parquet(f"{folder}/corrected.parquet")
        seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return [{"rows": rows, "seconds": seconds, "peak": peak / 2**20}]


def kept(is_quick: bool) -> str:
    sizes = [3_000] if is_quick else [1_000_000, 4_000_000]
    results = score_each(timed_kept, sizes, tasks_a_process=1).rows()
    rows = ([f"{n:,}", f"{s:.1f} s", f"{p:.2f} GiB"] for n, s, p in results)
    return table(["rows", "time", "peak memory"], rows)


def speed(is_quick: bool) -> str:
    """On one thread each, and at once, as a machine's speed varies. Peaks include the table."""
    most = 3_000 if is_quick else 1_000_000
    jobs = [("Harmony", most), *[("polars-gsot", most)] * 3, ("polars-gsot", most // 4)]
    results = score_each(timed, jobs, tasks_a_process=1)
    results = results.group_by("method", "rows", maintain_order=True).mean()
    rows = (
        [m, f"{n:,}", f"{s:.1f} s", f"{p:.1f} GiB", f"{a:.1f}", f"{x:.0f}"]
        for m, n, s, p, a, x in results.rows()
    )
    return table(["method", "rows", "time", "peak memory", "accuracy", "mixing"], rows)


if __name__ == "__main__":
    run_parts({"tables": tables, "age": age, "speed": speed, "kept": kept}, __doc__)
