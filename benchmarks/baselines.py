"""Other ways to adapt. Each gives the rows to train on and the rows to predict."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import data
import numpy as np
import ot
from data import Pair

Tables = tuple[np.ndarray, np.ndarray]
Method = Callable[[Pair], Tables]


def nothing(pair: Pair) -> Tables:
    return pair.xs, pair.xt


def matched_means(pair: Pair) -> Tables:
    return pair.xs - pair.xs.mean(axis=0) + pair.xt.mean(axis=0), pair.xt


def z_scores(pair: Pair) -> Tables:
    return data.standardised(pair.xs), data.standardised(pair.xt)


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


def _settings(method: Callable[..., Tables], *settings: dict[str, Any]) -> dict[str, Method]:
    return {
        ", ".join(f"{key}={value!r}" for key, value in own.items()): partial(method, **own)
        for own in settings
    }


_SINKHORN = [
    {"reg_e": e, "reg_cl": cl, "norm": "median"} for e, cl in ((0.3, 0.1), (0.1, 1), (0.03, 1))
]
BASELINES: dict[str, dict[str, Method]] = {
    "matched means": {"": matched_means},
    "z-scores in each table": {"": z_scores},
    "CORAL": _settings(coral, {"ridge": 1}, {"ridge": 0.1}),
    "linear OT": _settings(partial(pot, "LinearTransport"), {"reg": 1}, {"reg": 1e-2}),
    "POT `EMDTransport`": {"": partial(pot, "EMDTransport")},
    "POT `SinkhornLpl1Transport`": _settings(partial(pot, "SinkhornLpl1Transport"), *_SINKHORN),
    "POT `SinkhornL1l2Transport`": _settings(partial(pot, "SinkhornL1l2Transport"), *_SINKHORN),
    "Harmony": _settings(harmony, {"theta": 2}, {"theta": 1}),
}
