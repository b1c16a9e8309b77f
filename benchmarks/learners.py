"""The models that are trained on an adapted source, and the summary of what they gain."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import polars as pl
from families import HELD_OUT
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import KNeighborsRegressor

OURS, NOTHING = "polars-gsot", "doing nothing"
# Each measure, and the loss in it that counts as harm.
HARM = {"accuracy": 3, "AUC": 2, "log loss": 15}
GAIN_HEADER = ("all families", "the last third", "pairs harmed", "worst")

Opinions = tuple[np.ndarray, list[np.ndarray]]
"""The classes, and each learner's probabilities for them."""


def _trees(width: int) -> dict[str, float]:
    sizes = {"num_leaves": 12, "n_estimators": 50, "max_bin": 63, "min_child_weight": 0.1}
    return sizes | {"colsample_bytree": min(1, 40 / width), "n_jobs": 1, "verbose": -1}


def classifiers(width: int) -> list[BaseEstimator]:
    # Trees that overfit the source would flatter whatever makes them less sure.
    return [LogisticRegression(max_iter=300), LGBMClassifier(**_trees(width), reg_lambda=5)]


def opinions(
    train: np.ndarray, labels: np.ndarray, test: np.ndarray, weights: np.ndarray | None = None
) -> Opinions:
    # A transport that fails leaves NaN, and scores what a constant would.
    train, learners = np.nan_to_num(train), classifiers(train.shape[1])
    fitted = [learner.fit(train, labels, sample_weight=weights) for learner in learners]
    return fitted[0].classes_, [learner.predict_proba(test) for learner in fitted]


def measures(given: Opinions, truth: np.ndarray) -> dict[str, float]:
    """The learners' mean accuracy and AUC in %, and their mean log loss."""
    classes, each = given
    members = np.equal.outer(truth, classes)
    ranked = members.any(axis=0) & ~members.all(axis=0)

    def of(p: np.ndarray) -> list[float]:
        area = roc_auc_score(members[:, ranked], p[:, ranked]) if ranked.any() else np.nan
        losses = -np.log((p * members).sum(axis=1).clip(1e-3))
        return [100 * np.mean(classes[p.argmax(axis=1)] == truth), 100 * area, losses.mean()]

    return dict(zip(HARM, np.mean([of(p) for p in each], axis=0).tolist(), strict=True))


def gains(before: dict[str, float], after: dict[str, float]) -> dict[str, float]:
    """In points, and for the log loss in % of the larger one, or of 0.1 if both are tiny."""
    old, new = before["log loss"], after["log loss"]
    points = {name: after[name] - before[name] for name in ("accuracy", "AUC")}
    return points | {"log loss": 100 * (old - new) / max(old, new, 0.1)}


def error(train: np.ndarray, outcomes: np.ndarray, test: np.ndarray, truth: np.ndarray) -> float:
    """The root mean squared error, averaged over neighbours, ridge and boosted trees."""
    regressors = (
        KNeighborsRegressor(5),
        RidgeCV(np.logspace(-4, 3, 8)),
        LGBMRegressor(**_trees(train.shape[1])),
    )
    guesses = (learner.fit(np.nan_to_num(train), outcomes).predict(test) for learner in regressors)
    return float(np.mean([np.sqrt(np.mean((guess - truth) ** 2)) for guess in guesses]))


def unadapted(column: pl.Expr) -> pl.Expr:
    """In a table with a row for each pair and method, the pair's value for doing nothing."""
    return column.filter(pl.col("method") == NOTHING).first().over("family", "pair")


def family_mean(rows: pl.DataFrame, column: str) -> float:
    """Each family counts equally."""
    means = rows.group_by("family").agg(pl.col(column).fill_nan(None).mean())[column].drop_nulls()
    return float(means.to_numpy().mean()) if len(means) else np.nan


def signed(values: Iterable[float]) -> str:
    return " / ".join(
        "–" if np.isnan(value) else f"{round(value, 1) + 0:+.1f}".replace("-", "−")
        for value in values
    )


def gain_cells(rows: pl.DataFrame) -> list[str]:
    """One method's cells under `GAIN_HEADER`, for the three measures or for a numeric "gain"."""
    harm = {"gain": 3} if "gain" in rows.columns else HARM
    parts = rows, rows.filter(pl.col("family").is_in(HELD_OUT))
    means = (signed(family_mean(part, name) for name in harm) for part in parts)
    harmed = rows.filter(pl.any_horizontal(pl.col(name) < -most for name, most in harm.items()))
    return [*means, f"{len(harmed)} of {len(rows)}", signed(rows[name].min() for name in harm)]
