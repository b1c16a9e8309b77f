"""Scores of predictions, and 95% intervals for the difference between two of them."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

Interval = tuple[float, float]

_NORMAL_QUANTILE = 1.96


@dataclass(frozen=True)
class Predictions:
    """Of one learner. Classes are numbered, and each has a column in the tables."""

    guesses: pl.Series
    probabilities: pl.DataFrame | None = None
    rankings: pl.DataFrame | None = None
    """Any scores that rise with the probabilities."""


@dataclass(frozen=True)
class Measure:
    title: str
    sign: int
    """1 if more is better."""
    score: Callable[[pl.Series, Predictions], float | None]
    """`None` if these labels or predictions cannot give it."""
    interval: Callable[[pl.Series, Predictions, Predictions], Interval]


def _mean(values: pl.Series) -> float:
    return float(values.sum()) / len(values)


def _around(change: float, influences: pl.Series, least_variance: float = 0) -> Interval:
    """From each row's influence on the change, by Student's distribution."""
    freedom = len(influences) - 1
    if not freedom:
        return -math.inf, math.inf
    variance = _mean((influences - _mean(influences)) ** 2) / freedom + least_variance
    # The first terms of Student's quantile in powers of 1 / freedom.
    margin = (_NORMAL_QUANTILE + 2.4 / freedom + 3.0 / freedom**2) * math.sqrt(variance)
    return change - margin, change + margin


def _hits(truth: pl.Series, predictions: Predictions) -> pl.Series:
    return (predictions.guesses == truth).cast(pl.Int64)


def _accuracy_interval(truth: pl.Series, before: Predictions, after: Predictions) -> Interval:
    changes, count = _hits(truth, after) - _hits(truth, before), len(truth)
    # Half a row in each cell of the paired table keeps a few rows honest (Agresti and Min 2005).
    gained, lost = ((int((changes == sign).sum()) + 0.5) / (count + 2) for sign in (1, -1))
    margin = _NORMAL_QUANTILE * math.sqrt((gained + lost - (gained - lost) ** 2) / (count + 2))
    return (
        max(-1.0, min(_mean(changes), gained - lost - margin)),
        min(1.0, max(_mean(changes), gained - lost + margin)),
    )


def _losses(truth: pl.Series, predictions: Predictions) -> pl.Series:
    assert predictions.probabilities is not None
    rows = predictions.probabilities.select(pl.concat_list(pl.all())).to_series()
    given = rows.list.get(truth, null_on_oob=True).fill_null(0)
    return -given.clip(sys.float_info.epsilon).log()  # as scikit-learn's log_loss


def _log_loss(truth: pl.Series, predictions: Predictions) -> float | None:
    return None if predictions.probabilities is None else _mean(_losses(truth, predictions))


def _log_loss_interval(truth: pl.Series, before: Predictions, after: Predictions) -> Interval:
    changes = _losses(truth, after) - _losses(truth, before)
    # As if one more row had changed by half a nat, so that trifles on a few rows are no verdict.
    return _around(_mean(changes), changes, (0.5 / len(changes)) ** 2)


def _areas(
    truth: pl.Series, predictions: Predictions, classes: list[int]
) -> tuple[float, pl.Series]:
    """The mean AUC of each class against the rest, and the rows' influences (DeLong 1988)."""
    assert predictions.rankings is not None
    total, influences = 0.0, pl.zeros(len(truth), eager=True)
    score, is_own = pl.col("score"), pl.col("is_own")
    for k in classes:
        rows = pl.DataFrame({"score": predictions.rankings[:, k], "is_own": truth == k})
        alike = pl.len().over(is_own)
        below = (score.rank() - score.rank().over(is_own)) / (pl.len() - alike)
        rows = rows.select(
            is_own, placed=pl.when(is_own).then(below).otherwise(1 - below), weight=pl.len() / alike
        )
        area = _mean(rows.filter(is_own)["placed"])
        total, influences = total + area, influences + (rows["placed"] - area) * rows["weight"]
    return total / len(classes), influences / len(classes)


def _ranked_classes(truth: pl.Series, predictions: Predictions) -> dict[int, int]:
    """Those that have a score, and rows inside and outside; each with the fewer of those."""
    width = 0 if predictions.rankings is None else predictions.rankings.width
    counts = sorted(truth.alias("class").value_counts().rows())
    return {
        k: min(size, len(truth) - size) for k, size in counts if k < width and size < len(truth)
    }


def _auc(truth: pl.Series, predictions: Predictions) -> float | None:
    classes = list(_ranked_classes(truth, predictions))
    return _areas(truth, predictions, classes)[0] if classes else None


def _auc_interval(truth: pl.Series, before: Predictions, after: Predictions) -> Interval:
    sizes = _ranked_classes(truth, before)
    (old, first), (new, second) = (_areas(truth, side, list(sizes)) for side in (before, after))
    # As if half a row of each class were ranked wholly wrong, which keeps a few rows honest.
    least = sum((0.5 / size) ** 2 for size in sizes.values()) / len(sizes) ** 2
    low, high = _around(new - old, second - first, least)
    return max(low, -1.0), min(high, 1.0)


def _r2(truth: pl.Series, predictions: Predictions) -> float:
    return 1 - _mean((predictions.guesses - truth) ** 2) / _mean((truth - _mean(truth)) ** 2)


def _r2_interval(truth: pl.Series, before: Predictions, after: Predictions) -> Interval:
    gains = (before.guesses - truth) ** 2 - (after.guesses - truth) ** 2
    squares = (truth - _mean(truth)) ** 2
    change = _mean(gains) / _mean(squares)
    # The outcome's variance is an estimate too, and of a large change it is most of the error.
    return _around(change, (gains - change * squares) / _mean(squares))


OF_CLASSES = {
    "accuracy": Measure("accuracy", 1, lambda *both: _mean(_hits(*both)), _accuracy_interval),
    "auc": Measure("AUC", 1, _auc, _auc_interval),
    "log_loss": Measure("log loss", -1, _log_loss, _log_loss_interval),
}
OF_OUTCOMES = {"R²": Measure("R²", 1, _r2, _r2_interval)}
