"""What classifiers gain on the target in accuracy, AUC and log loss, beside the baselines.

Run it with `scripts/benchmark accuracy [--quick] [pairs | risks | series | simulated]`.
"""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from baselines import BASELINES, DENSE, calibrated_with_em
from data import Pair
from families import HELD_OUT, Task, tasks
from learners import (
    GAIN_HEADER,
    HARM,
    NOTHING,
    OURS,
    family_mean,
    gain_cells,
    gains,
    measures,
    opinions,
    signed,
)
from reporting import run_parts, score_each, table
from skada.datasets import make_shifted_datasets

import polars_gsot as gsot

MOST_ROWS = 1_000
# A rare outcome needs more rows to be judged at all.
MOST_ROWS_OF_RISKS = 4_000
SIMULATED = ("covariate_shift", "target_shift", "conditional_shift", "subspace")


def score(task: Task, is_long: bool = False) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    pair, (source, target) = task.pair, task.raw.frames()
    model = gsot.fit(source, target, features="features", label="label")
    moved, features = task.scaled(model.transported.to_numpy()), gsot.on("features")
    back = task.scaled(target.select(features.inverse_transform(model)).to_series().to_numpy())
    predicted = target.select(features.predict_proba(model).struct.unnest()).to_numpy()
    unadapted = opinions(pair.xs, pair.ys, pair.xt)
    found = {
        OURS: opinions(moved, pair.ys, pair.xt),
        f"{OURS}, with `weights`": opinions(moved, pair.ys, pair.xt, model.weights.to_numpy()),
        f"{OURS}, `predict_proba`": (model.classes.to_numpy(), [predicted]),
        f"{OURS}, `inverse_transform`": opinions(pair.xs, pair.ys, back),
        "calibration, and EM for the shares": calibrated_with_em(pair, unadapted),
    }
    for method, adapt in BASELINES.items():
        if not (is_long and method in DENSE):
            train, test = adapt(pair)
            found[method] = opinions(train, pair.ys, test)
    before = measures(unadapted, pair.yt)
    names = {"family": task.family, "before": before["accuracy"]}
    return [
        names | {"method": method} | gains(before, measures(each, pair.yt))
        for method, each in found.items()
    ]


def by_method(scores: pl.DataFrame) -> str:
    parts = [part for _, part in scores.group_by("method")]
    parts.sort(key=lambda part: -family_mean(part, "accuracy"))
    rows = ([part["method"][0], *gain_cells(part)] for part in parts)
    return table(["method", *GAIN_HEADER], rows)


def by_family(scores: pl.DataFrame) -> str:
    means = scores.fill_nan(None).group_by("family", "method").mean().fill_null(np.nan)
    means = means.sort("accuracy", descending=True)
    rivals = means.filter(~pl.col("method").str.starts_with(OURS))

    def line(ours: dict[str, Any]) -> list[str]:
        best = rivals.filter(family=ours["family"]).row(0, named=True)
        return [
            ours["family"] + " *" * (ours["family"] in HELD_OUT),
            f"{ours['before']:.1f}",
            signed(ours[name] for name in HARM),
            f"{signed(best[name] for name in HARM)}, {best['method']}",
        ]

    header = ["family", f"accuracy of {NOTHING}", "gains", "the most accurate baseline"]
    return table(header, map(line, means.filter(method=OURS).iter_rows(named=True)))


def real(kind: str, is_quick: bool) -> str:
    rows = MOST_ROWS_OF_RISKS if kind == "risks" else MOST_ROWS
    scores = score_each(partial(score, is_long=rows > MOST_ROWS), tasks(kind, rows, is_quick))
    return f"{by_method(scores)}\n\n{by_family(scores)}"


def simulated(is_quick: bool) -> str:
    def task(shift: str, seed: int) -> Task:
        x, y, domains = make_shifted_datasets(60, 60, shift=shift, random_state=seed)
        source = domains > 0
        return Task(shift, Pair(str(seed), x[source], y[source], x[~source], y[~source]), True)

    chosen = [task(shift, seed) for shift in SIMULATED for seed in range(3)]
    return by_family(score_each(score, chosen[: 1 if is_quick else None]))


if __name__ == "__main__":
    kinds = {"pairs": "classes", "risks": "risks", "series": "series"}
    parts = {name: partial(real, kind) for name, kind in kinds.items()}
    run_parts(parts | {"simulated": simulated}, __doc__)
