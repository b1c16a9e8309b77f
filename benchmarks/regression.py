"""Error on the target of three regressors trained on the adapted source, beside SKADA's adapters.

Run it with `scripts/benchmark regression [--quick]`.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import skada
from data import Pair
from families import in_source_deviations, regression_pairs, scaled
from lightgbm import LGBMRegressor
from reporting import progress, table
from sklearn.linear_model import Ridge
from sklearn.svm import SVR

import polars_gsot as gsot

ADAPTERS: dict[str, Callable[[], Any]] = {
    "CORAL": skada.CORALAdapter,
    "linear OT": skada.LinearOTMappingAdapter,
    "OT": skada.OTMappingAdapter,
    "subspace alignment": skada.SubspaceAlignmentAdapter,
    "discriminator weights": skada.DiscriminatorReweightAdapter,
    "Gaussian weights": skada.GaussianReweightAdapter,
}


def error(
    pair: Pair, train: np.ndarray, test: np.ndarray, weights: np.ndarray | None = None
) -> float:
    """The root mean squared error over the target's deviation, averaged over the regressors."""
    if not np.isfinite(train).all():
        return np.inf
    centre, unit = pair.ys.mean(), pair.ys.std()
    regressors = (
        Ridge(),
        SVR(),
        LGBMRegressor(num_leaves=12, n_estimators=50, n_jobs=1, verbose=-1),
    )
    fitted = (
        own.fit(train, (pair.ys - centre) / unit, sample_weight=weights) for own in regressors
    )
    return float(np.mean([_relative(centre + unit * own.predict(test), pair) for own in fitted]))


def _relative(predicted: np.ndarray, pair: Pair) -> float:
    return float(np.sqrt(np.mean((predicted - pair.yt) ** 2)) / pair.yt.std())


def adapted_by(adapter: Any, pair: Pair) -> float:
    count, both = len(pair.xs), np.vstack([pair.xs, pair.xt])
    domains = np.where(np.arange(len(both)) < count, 1, -2)
    outcomes = np.r_[pair.ys, np.full(len(pair.xt), np.nan)]
    result = adapter.fit_transform(both, outcomes, sample_domain=domains)
    if not isinstance(result, tuple):
        return error(pair, result[:count], result[count:])
    weights = result[-1]["sample_weight"][:count]
    return error(pair, pair.xs, pair.xt, weights / weights.mean())


def scores(raw: Pair) -> dict[str, float]:
    pair, (source, target) = scaled(raw), raw.frames()
    model = gsot.fit(source, target, features="features", label="label", outcome="numeric")
    predicted = target.select(gsot.on("features").predict(model)).to_series().to_numpy()
    progress(f"{pair.name}: strength {model.report.strength:.2f}")
    return {
        "doing nothing": error(pair, pair.xs, pair.xt),
        "polars-gsot": error(
            pair, in_source_deviations(raw, model.transported.to_numpy()), pair.xt
        ),
        "its `predict`": _relative(predicted, pair),
    } | {name: adapted_by(adapter(), pair) for name, adapter in ADAPTERS.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small pair")
    is_quick = parser.parse_args().quick
    warnings.simplefilter("ignore")
    pairs = list(regression_pairs())[: 1 if is_quick else None]
    results = {pair.name: scores(pair.sample(200 if is_quick else 1_500)) for pair in pairs}
    results["mean"] = {
        name: float(np.mean([own[name] for own in results.values()]))
        for name in results[pairs[0].name]
    }
    best = min(ADAPTERS, key=results["mean"].__getitem__)
    shown = [name for name in results["mean"] if name not in ADAPTERS]
    rows = [
        [pair, *(f"{own[name]:.3f}" for name in (*shown, best))] for pair, own in results.items()
    ]
    print(table(["pair", *shown, f"SKADA's best: {best}"], rows))


if __name__ == "__main__":
    main()
