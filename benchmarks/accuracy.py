"""Accuracy on the target of classifiers trained on the adapted source, beside the baselines.

Run it with `scripts/benchmark accuracy [--quick] [--ours]`.
"""

from __future__ import annotations

import argparse
import itertools
import multiprocessing
import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import data
import numpy as np
import ot
import polars as pl
from data import Pair
from reporting import OUTPUT, progress, table
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier

import polars_gsot as gsot

MOST_ROWS = 1_000
OURS = "polars-gsot, no options"
SINKHORN_GRID = {"reg_e": (1, 0.3, 0.1, 0.03), "reg_cl": (0.1, 1, 10), "norm": ("median",)}
POT_GRIDS: dict[str, dict[str, tuple[Any, ...]]] = {
    "EMDTransport": {"metric": ("sqeuclidean", "euclidean", "cityblock")},
    "SinkhornLpl1Transport": SINKHORN_GRID,
    "SinkhornL1l2Transport": SINKHORN_GRID,
}


def matched_means(pair: Pair) -> np.ndarray:
    return pair.xs - pair.xs.mean(axis=0) + pair.xt.mean(axis=0)


def coral(pair: Pair) -> np.ndarray:
    """Sun, Feng and Saenko 2016, with their ridge of 1, and with the means matched as well."""

    def power(x: np.ndarray, exponent: float) -> np.ndarray:
        values, vectors = np.linalg.eigh(np.cov(x.T) + np.eye(x.shape[1]))
        return (vectors * values**exponent) @ vectors.T

    centred = pair.xs - pair.xs.mean(axis=0)
    return centred @ power(pair.xs, -0.5) @ power(pair.xt, 0.5) + pair.xt.mean(axis=0)


def pot(name: str, pair: Pair, **settings: Any) -> np.ndarray:
    return getattr(ot.da, name)(**settings).fit(pair.xs, pair.ys, pair.xt).transform(pair.xs)


def ours(pair: Pair, **options: Any) -> np.ndarray:
    model = gsot.fit(*pair.frames(), features="features", label="label", **options)
    return model.transported.to_numpy()


def methods(with_baselines: bool, quick: bool) -> dict[tuple[str, str], Callable[..., np.ndarray]]:
    """Each method under its name and setting. Of several settings, the best is reported."""
    found: dict[tuple[str, str], Callable[..., np.ndarray]] = {
        (OURS, ""): ours,
        ('`mapping="barycentric"`', ""): partial(ours, mapping="barycentric"),
        ('`mapping="residual"`', ""): partial(ours, mapping="residual"),
        ("`class_shares=None`", ""): partial(ours, class_shares=None),
        ("no adaptation", ""): lambda pair: pair.xs,
        ("matched means", ""): matched_means,
        ("CORAL", ""): coral,
    }
    if not with_baselines:
        return found
    for name, grid in POT_GRIDS.items():
        found[f"POT `{name}`, defaults", ""] = partial(pot, name)
        combinations = itertools.product(*grid.values())
        settings = [dict(zip(grid, values, strict=True)) for values in combinations]
        for setting in settings[: 1 if quick else None]:
            shown = ", ".join(f"{key}={value!r}" for key, value in setting.items())
            found[f"POT `{name}`, best", shown] = partial(pot, name, **setting)
    return found


def score(task: tuple[str, Pair], with_baselines: bool, quick: bool) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    family, pair = task
    rows = []
    for (method, setting), adapt in methods(with_baselines, quick).items():
        moved = adapt(pair)
        nearest, logistic = (
            100 * classifier.fit(moved, pair.ys).score(pair.xt, pair.yt)
            for classifier in (KNeighborsClassifier(1), LogisticRegression(max_iter=500))
        )
        names = {"family": family, "pair": pair.name, "method": method, "setting": setting}
        rows.append(names | {"nearest": nearest, "logistic": logistic})
    return rows


def summarise(scores: pl.DataFrame) -> str:
    scores = scores.with_columns(both=pl.mean_horizontal("nearest", "logistic"))
    means = pl.col("nearest", "logistic", "both").mean()
    families = scores.group_by("method", "setting", "family", maintain_order=True).agg(means)
    overall = families.group_by("method", "setting", maintain_order=True).agg(means)
    best = overall.filter(pl.col("both") == pl.col("both").max().over("method")).unique(
        "method", keep="first", maintain_order=True
    )
    rows = []
    for method, setting, nearest, logistic, both in best.iter_rows():
        own = families.filter(method=method, setting=setting)
        cells = [f"{n:.1f} / {g:.1f}" for n, g in own.select("nearest", "logistic").iter_rows()]
        name = f"{method} (`{setting}`)" if setting else method
        rows.append([name, *cells, f"{nearest:.1f} / {logistic:.1f}", f"**{both:.1f}**"])
    names = families["family"].unique(maintain_order=True)

    change = (pl.col(OURS) - pl.col("no adaptation")).alias("change")
    pairs = scores.filter(setting="").pivot("method", index=["family", "pair"], values="both")
    losses = []
    for (family,), group in pairs.with_columns(change).group_by("family", maintain_order=True):
        lost = group.filter(pl.col("change") < 0).sort("change").select("pair", "change")
        listed = ", ".join(f"{pair.removeprefix('batch ')} ({by:.1f})" for pair, by in lost.rows())
        losses.append([family, f"{len(lost)} of {len(group)}", listed])
    return "\n\n".join(
        [
            table(["method", *names, "mean", "both"], rows),
            table(["family", "pairs lost", "points against no adaptation"], losses),
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small pair of each family")
    parser.add_argument("--ours", action="store_true", help="leave out POT, which takes the time")
    arguments = parser.parse_args()
    tasks = [
        (f, pair.sample(200 if arguments.quick else MOST_ROWS)) for f, pair in data.real_pairs()
    ]
    if arguments.quick:
        tasks = list({family: (family, pair) for family, pair in tasks}.values())
    os.environ.update(POLARS_MAX_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    rows = []
    with multiprocessing.get_context("spawn").Pool() as pool:
        work = partial(score, with_baselines=not arguments.ours, quick=arguments.quick)
        for done, scored in enumerate(pool.imap(work, tasks), 1):
            progress(f"{done}/{len(tasks)} {scored[0]['family']}: {scored[0]['pair']}")
            rows += scored
    scores = pl.DataFrame(rows)
    OUTPUT.mkdir(exist_ok=True)
    scores.write_csv(OUTPUT / "accuracy.csv")
    print(summarise(scores))


if __name__ == "__main__":
    main()
