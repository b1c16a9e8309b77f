"""Accuracy on the target of three classifiers trained on the adapted source, beside the baselines.

Run it with `scripts/benchmark accuracy [--quick] [--ours]`.
"""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from baselines import BASELINES, nothing
from data import Pair
from families import HELD_OUT, Task, tasks
from learners import (
    CLASSIFIERS,
    GAIN_HEADER,
    NOTHING,
    OURS,
    accuracies,
    classifiers,
    family_mean,
    gain_cells,
    unadapted,
)
from reporting import OUTPUT, score_each, table
from skada.datasets import make_shifted_datasets
from sklearn.metrics import roc_auc_score

import polars_gsot as gsot

MOST_ROWS = 1_000
WEIGHTED, INVERSE = "polars-gsot, with `weights`", "polars-gsot, `inverse_transform`"
SIMULATED = ("covariate_shift", "target_shift", "conditional_shift", "subspace")


def simulated_tasks() -> list[Task]:
    def task(shift: str, seed: int) -> Task:
        x, y, domains = make_shifted_datasets(60, 60, shift=shift, random_state=seed)
        source = domains > 0
        return Task(shift, Pair(str(seed), x[source], y[source], x[~source], y[~source]), True)

    return [task(shift, seed) for shift in SIMULATED for seed in range(3)]


def score(task: Task, with_baselines: bool) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    pair, (source, target) = task.pair, task.raw.frames()

    def row(
        method: str, train: np.ndarray, test: np.ndarray, weights: np.ndarray | None = None
    ) -> dict[str, Any]:
        fitted, area = classifiers(train, pair.ys, weights), np.nan
        trees = fitted["boosted trees"]
        if len(trees.classes_) == len(set(pair.yt)) == 2:
            area = roc_auc_score(pair.yt == trees.classes_[1], trees.predict_proba(test)[:, 1])
        names = {"family": task.family, "pair": pair.name, "method": method}
        return names | accuracies(fitted, test, pair.yt) | {"AUC": 100 * area}

    model = gsot.fit(source, target, features="features", label="label")
    moved = task.scaled(model.transported.to_numpy())
    back = target.select(gsot.on("features").inverse_transform(model)).to_series().to_numpy()
    others = {NOTHING: nothing} | (BASELINES if with_baselines else {})
    return [
        row(OURS, moved, pair.xt),
        row(WEIGHTED, moved, pair.xt, model.weights.to_numpy()),
        row(INVERSE, pair.xs, task.scaled(back)),
        *(row(method, *adapt(pair)) for method, adapt in others.items()),
    ]


def summarise(scores: pl.DataFrame) -> str:
    changes = {name: pl.col(name) - unadapted(pl.col(name)) for name in (*CLASSIFIERS, "AUC")}
    gains = scores.with_columns(before=unadapted(pl.col("score")), **changes)
    gains = gains.with_columns(
        pl.col("AUC").fill_nan(None), gain=pl.col("score") - pl.col("before")
    )
    gains = gains.filter(pl.col("method") != NOTHING)
    real, simulated = (gains.filter(pl.col("family").is_in(SIMULATED) == k) for k in (False, True))
    methods = sorted(
        real["method"].unique(), key=lambda method: -family_mean(real.filter(method=method))
    )

    def of_method(method: str) -> list[str]:
        rows = real.filter(method=method)
        means = (f"{family_mean(rows, name):+.1f}" for name in (*CLASSIFIERS, "AUC"))
        return [method, *gain_cells(rows), *means]

    def of_family(family: str, rows: pl.DataFrame) -> list[str]:
        means = dict(rows.group_by("method").agg(pl.col("gain").mean()).rows())
        best = max(means.keys() & BASELINES, key=means.__getitem__, default=None)
        ours = rows.filter(method=OURS)
        return [
            family + " *" * (family in HELD_OUT),
            f"{ours['before'].mean():.1f}",
            f"{means[OURS]:+.1f}",
            f"{ours['gain'].min():+.1f}",
            f"{means[best]:+.1f}, {best}" if best else "",
        ]

    def by_family(rows: pl.DataFrame) -> str:
        lines = [of_family(family, part) for (family,), part in rows.group_by("family")]
        header = ["family", NOTHING, "gain", "worst pair", "best baseline"]
        return table(header, sorted(lines, key=lambda line: -float(line[2])))

    header = ["method", *GAIN_HEADER, *CLASSIFIERS, "AUC of the trees"]
    return "\n\n".join(
        [table(header, map(of_method, methods)), by_family(real), by_family(simulated)]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small pair of three families")
    parser.add_argument("--ours", action="store_true", help="take the baselines of the last run")
    arguments = parser.parse_args()
    chosen = tasks("classes", MOST_ROWS, arguments.quick)
    chosen += simulated_tasks()[: 1 if arguments.quick else None]
    scores = score_each(partial(score, with_baselines=not arguments.ours), chosen)
    record = OUTPUT / f"accuracy{'-quick' * arguments.quick}.parquet"
    if arguments.ours and record.exists():
        earlier = pl.read_parquet(record).filter(pl.col("method").is_in(list(BASELINES)))
        scores = pl.concat([scores, earlier])
    OUTPUT.mkdir(exist_ok=True)
    scores.write_parquet(record)
    print(summarise(scores))


if __name__ == "__main__":
    main()
