"""The models that are trained on an adapted source, and the summary of what they gain."""

from __future__ import annotations

import numpy as np
import polars as pl
from families import HELD_OUT
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

CLASSIFIERS = ("nearest neighbour", "logistic", "boosted trees")
OURS, NOTHING = "polars-gsot", "doing nothing"
GAIN_HEADER = ("all families", "held-out families", "pairs that lose over 3", "worst pair")


def _trees(width: int) -> dict[str, float]:
    sizes = {"num_leaves": 12, "n_estimators": 50, "max_bin": 63, "min_child_weight": 0.1}
    return sizes | {"colsample_bytree": min(1, 40 / width), "n_jobs": 1, "verbose": -1}


def classifiers(
    train: np.ndarray, labels: np.ndarray, weights: np.ndarray | None = None
) -> dict[str, BaseEstimator]:
    """Fitted. The nearest neighbour takes no weights."""
    # A transport that fails leaves NaN, and scores what a constant would.
    train = np.nan_to_num(train)
    fitted = (
        KNeighborsClassifier(1).fit(train, labels),
        LogisticRegression(max_iter=300).fit(train, labels, sample_weight=weights),
        LGBMClassifier(**_trees(train.shape[1])).fit(train, labels, sample_weight=weights),
    )
    return dict(zip(CLASSIFIERS, fitted, strict=True))


def accuracies(
    fitted: dict[str, BaseEstimator], test: np.ndarray, labels: np.ndarray
) -> dict[str, float]:
    """In %, with their mean as the "score"."""
    scores = {name: 100 * learner.score(test, labels) for name, learner in fitted.items()}
    return scores | {"score": float(np.mean(list(scores.values())))}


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


def family_mean(gains: pl.DataFrame, column: str = "gain") -> float:
    """Each family counts equally."""
    means = gains.group_by("family").agg(pl.col(column).mean())[column].drop_nulls()
    return float(means.to_numpy().mean()) if len(means) else np.nan


def gain_cells(gains: pl.DataFrame) -> list[str]:
    """One method's cells under `GAIN_HEADER`."""
    held_out, each = gains.filter(pl.col("family").is_in(HELD_OUT)), gains["gain"]
    means = (f"{family_mean(part):+.1f}" for part in (gains, held_out))
    return [*means, f"{(each < -3).sum()} of {len(each)}", f"{each.min():+.1f}"]
