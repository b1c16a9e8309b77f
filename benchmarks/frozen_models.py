"""How far estimates of a frozen model's accuracy on the target are from the truth."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import polars as pl
from families import HELD_OUT, Task, tasks
from learners import classifiers, family_mean
from reporting import score_each, table
from sklearn.isotonic import IsotonicRegression

import polars_gsot as gsot

KINDS = {"series": "series", "classes": "other pairs", "risks": "rare outcomes"}
ESTIMATES = ("no change", "calibrated confidence", "`expected_accuracy`")


def score(task: Task) -> list[dict[str, Any]]:
    """Every second source row trains a model. The others give its accuracy and its calibration."""
    warnings.simplefilter("ignore")
    pair, (source, target), rows = task.pair, task.raw.frames(), []
    estimate = gsot.on("features").expected_accuracy("guess", source=source, label="label")
    for learner in classifiers(pair.xs.shape[1]):
        learner.fit(pair.xs[::2], pair.ys[::2])
        hits = learner.predict(pair.xs[1::2]) == pair.ys[1::2]
        tried, asked = (learner.predict_proba(x).max(axis=1) for x in (pair.xs[1::2], pair.xt))
        confidence = IsotonicRegression(out_of_bounds="clip").fit(tried, hits).predict(asked)
        guess = learner.predict(pair.xt)
        truth = np.mean(guess == pair.yt)
        ours, low, high = target.with_columns(guess=guess).select(estimate).item().values()
        found = dict(zip(ESTIMATES, (hits.mean(), confidence.mean(), ours), strict=True))
        row = {name: 100 * abs(value - truth) for name, value in found.items()}
        row |= {"holds the truth": 100.0 * (low <= truth <= high), "width": 100 * (high - low)}
        rows.append({"family": task.family} | row)
    return rows


def errors(is_quick: bool) -> str:
    """In points. Each family counts equally."""
    lines = []
    for kind, name in KINDS.items():
        scores = score_each(score, tasks(kind, 1_500, is_quick))
        columns, is_last = scores.columns[1:], pl.col("family").is_in(HELD_OUT)
        for part, rows in (("two thirds", ~is_last), ("the last third", is_last)):
            means = (family_mean(scores.filter(rows), column) for column in columns)
            lines.append([name, part, *(f"{mean:.1f}" for mean in means)])
    return table(["tables", "families", *columns], lines)
