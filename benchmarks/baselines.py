"""Other ways to adapt. Each gives the rows to train on and the rows to predict."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import data
import numpy as np
import ot
from data import Pair
from learners import Opinions, classifiers
from scipy.optimize import minimize
from scipy.special import log_softmax
from scipy.stats import rankdata
from sklearn.model_selection import KFold, cross_val_predict

Tables = tuple[np.ndarray, np.ndarray]
Method = Callable[[Pair], Tables]


def nothing(pair: Pair) -> Tables:
    return pair.xs, pair.xt


def matched_means(pair: Pair) -> Tables:
    return pair.xs - pair.xs.mean(axis=0) + pair.xt.mean(axis=0), pair.xt


def z_scores(pair: Pair) -> Tables:
    return data.standardised(pair.xs), data.standardised(pair.xt)


def rank_for_rank(pair: Pair) -> Tables:
    """Each value becomes the target's value of the same rank in its column."""
    levels = (rankdata(pair.xs, axis=0) - 0.5) / len(pair.xs)
    positions = (levels * len(pair.xt)).astype(int)
    return np.take_along_axis(np.sort(pair.xt, axis=0), positions, axis=0), pair.xt


def combat(x: np.ndarray, batches: np.ndarray, covariates: np.ndarray | None = None) -> np.ndarray:
    """Johnson, Li and Rabinovic 2007, with parametric priors."""
    members = batches[:, None] == np.unique(batches)
    design = np.c_[members, np.empty((len(x), 0)) if covariates is None else covariates]
    effects, count = np.linalg.lstsq(design, x, rcond=None)[0], members.shape[1]
    kept = members.mean(axis=0) @ effects[:count] + design[:, count:] @ effects[count:]
    deviation = np.maximum((x - design @ effects).std(axis=0), 1e-12)
    scores = (x - kept) / deviation
    for rows in members.T:
        size, mean = rows.sum(), scores[rows].mean(axis=0)
        variance = seen = scores[rows].var(axis=0, ddof=1)
        shape = 2 + seen.mean() ** 2 / max(seen.var(), 1e-12)
        for _ in range(30):
            trust = size * mean.var() / (size * mean.var() + variance + 1e-12)
            offset = trust * mean + (1 - trust) * mean.mean()
            squares = (size - 1) * seen + size * (mean - offset) ** 2
            variance = (seen.mean() * (shape - 1) + squares / 2) / (size / 2 + shape - 1)
        scores[rows] = (scores[rows] - offset) / np.sqrt(variance + 1e-12)
    return scores * deviation + kept


def combat_pair(pair: Pair) -> Tables:
    is_target = np.arange(len(pair.xs) + len(pair.xt)) >= len(pair.xs)
    both = combat(np.vstack([pair.xs, pair.xt]), is_target)
    return both[~is_target], both[is_target]


def coral(pair: Pair, ridge: float) -> Tables:
    """Sun, Feng and Saenko 2016, with the means matched as well."""

    def power(x: np.ndarray, exponent: float) -> np.ndarray:
        values, vectors = np.linalg.eigh(np.cov(x.T) + ridge * np.eye(x.shape[1]))
        return (vectors * values**exponent) @ vectors.T

    centred = pair.xs - pair.xs.mean(axis=0)
    return centred @ power(pair.xs, -0.5) @ power(pair.xt, 0.5) + pair.xt.mean(axis=0), pair.xt


def pot(name: str, pair: Pair, **settings: Any) -> Tables:
    labels = np.unique(pair.ys, return_inverse=True)[1]
    return getattr(ot.da, name)(**settings).fit(pair.xs, labels, pair.xt).transform(
        pair.xs
    ), pair.xt


def linear_transport(pair: Pair, ridge: float) -> Tables:
    """The optimal map between two Gaussians. Where POT's matrix root fails, nothing is moved."""
    try:
        fitted = ot.da.LinearTransport(reg=ridge).fit(Xs=pair.xs, Xt=pair.xt)
    except ValueError:
        return pair.xs, pair.xt
    return fitted.transform(Xs=pair.xs), pair.xt


def calibrated_with_em(pair: Pair, unadapted: Opinions) -> Opinions:
    """Temperature scaling with biases, then EM for the class shares (Alexandari et al. 2020)."""
    (classes, each), folds = unadapted, KFold(3, shuffle=True, random_state=0)
    members = np.equal.outer(pair.ys, classes)

    def scaled(p: np.ndarray, settings: np.ndarray) -> np.ndarray:
        return log_softmax(settings[0] * np.log(p + 1e-6) + settings[1:], axis=1)

    def corrected(learner: Any, p: np.ndarray) -> np.ndarray:
        held_out = cross_val_predict(learner, pair.xs, pair.ys, cv=folds, method="predict_proba")
        start = np.r_[1, np.zeros(len(classes))]
        best = minimize(lambda parameters: -scaled(held_out, parameters)[members].mean(), start).x
        p = odds = np.exp(scaled(p, best))
        for _ in range(100):
            p = odds * p.mean(axis=0) / members.mean(axis=0)
            p /= p.sum(axis=1, keepdims=True)
        return p

    return classes, list(map(corrected, classifiers(pair.xs.shape[1]), each))


def harmony(pair: Pair, theta: float) -> Tables:
    """Korsunsky et al. 2019, on at most 50 principal components, as it is meant to be used."""
    import harmonypy
    import pandas as pd
    from sklearn.decomposition import PCA

    both = np.vstack([pair.xs, pair.xt])
    both = PCA(min(50, both.shape[1]), random_state=0).fit_transform(both)
    batches = pd.DataFrame({"batch": ["source"] * len(pair.xs) + ["target"] * len(pair.xt)})
    moved = np.asarray(
        harmonypy.run_harmony(both, batches, "batch", theta=theta, verbose=False, ncores=1).Z_corr
    )
    return moved[: len(pair.xs)], moved[len(pair.xs) :]


# Each has the setting that did best, of two or three, on the first fifteen families.
# The linear transport has the ridge of CORAL, its nearest kin.
BASELINES: dict[str, Method] = {
    "matched means": matched_means,
    "z-scores in each table": z_scores,
    "rank for rank": rank_for_rank,
    "ComBat": combat_pair,
    "CORAL": partial(coral, ridge=1),
    "POT `LinearTransport`": partial(linear_transport, ridge=1),
    "POT `EMDTransport`": partial(pot, "EMDTransport"),
    "POT `SinkhornL1l2Transport`": partial(
        pot, "SinkhornL1l2Transport", reg_e=0.1, reg_cl=1, norm="median"
    ),
    "Harmony": partial(harmony, theta=2),
}
# These hold a dense matrix, and take too long beyond a thousand rows.
DENSE = ("POT `EMDTransport`", "POT `SinkhornL1l2Transport`")
