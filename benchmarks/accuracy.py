"""Accuracy on the target of three classifiers trained on the adapted source, beside the baselines.

Run it with `scripts/benchmark accuracy [--quick] [--ours]`.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import warnings
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from baselines import BASELINES, nothing
from data import Pair
from families import FAMILIES, in_source_deviations, scaled
from lightgbm import LGBMClassifier
from reporting import OUTPUT, progress, table
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier

import polars_gsot as gsot

MOST_ROWS = 1_000
OURS, NOTHING = "polars-gsot, no options", "doing nothing"
LABELS = {OURS: "label", "polars-gsot, `label=None`": None}
CLASSIFIERS = ("nearest neighbour", "logistic", "boosted trees")


def accuracies(train: np.ndarray, test: np.ndarray, pair: Pair) -> dict[str, float]:
    features = min(1, 40 / train.shape[1])
    trees = LGBMClassifier(
        num_leaves=12,
        n_estimators=50,
        colsample_bytree=features,
        max_bin=63,
        min_child_weight=0.1,
        n_jobs=1,
        verbose=-1,
    )
    classifiers = (KNeighborsClassifier(1), LogisticRegression(max_iter=300), trees)
    # A transport that fails leaves NaN, and scores what a constant would.
    train = np.nan_to_num(train)
    return {
        name: 100 * own.fit(train, pair.ys).score(test, pair.yt)
        for name, own in zip(CLASSIFIERS, classifiers, strict=True)
    }


def score(task: tuple[str, Pair], with_baselines: bool) -> list[dict[str, Any]]:
    """Ours gets the table in its own units; the baselines get it scaled, as suits them."""
    warnings.simplefilter("ignore")
    family, raw = task
    has_units = FAMILIES[family].has_units
    pair = scaled(raw) if has_units else raw

    def ours(pair: Pair, label: str | None) -> tuple[np.ndarray, np.ndarray]:
        moved = gsot.fit(*raw.frames(), features="features", label=label).transported.to_numpy()
        return in_source_deviations(raw, moved) if has_units else moved, pair.xt

    methods = {name: {"": partial(ours, label=label)} for name, label in LABELS.items()}
    methods[NOTHING] = {"": nothing}
    return [
        {"family": family, "pair": pair.name, "method": method, "setting": setting}
        | accuracies(*adapt(pair), pair)
        for method, settings in (methods | (BASELINES if with_baselines else {})).items()
        for setting, adapt in settings.items()
    ]


def summarise(scores: pl.DataFrame) -> str:
    """Families count equally, and each method has its best setting over the whole table."""
    scores = scores.with_columns(mean=pl.mean_horizontal(CLASSIFIERS))
    columns = pl.col(*CLASSIFIERS, "mean")
    before = (
        scores.filter(method=NOTHING).group_by("family", maintain_order=True).agg(columns.mean())
    )
    gains = scores.with_columns(
        (columns - columns.filter(pl.col("method") == NOTHING).first()).over("family", "pair")
    )
    gains = gains.filter(pl.col("method") != NOTHING)
    families = gains.group_by("method", "setting", "family", maintain_order=True).agg(
        columns.mean()
    )
    overall = families.group_by("method", "setting", maintain_order=True).agg(columns.mean())
    best = overall.sort("mean", descending=True).unique("method", keep="first", maintain_order=True)

    rows = [[NOTHING, *(f"{own:.1f}" for own in before.select(columns.mean()).row(0)), "", ""]]
    for method, setting, *means in best.iter_rows():
        own = gains.filter(method=method, setting=setting)["mean"]
        name = f"{method} (`{setting}`)" if setting else method
        rows.append(
            [
                name,
                *(f"{mean:+.1f}" for mean in means),
                f"{(own < -3).sum()} of {len(own)}",
                f"{own.min():+.1f}",
            ]
        )

    rivals = families.join(
        best.filter(~pl.col("method").is_in(list(LABELS))), on=["method", "setting"], how="semi"
    )
    by_family = []
    for family, level in before.select("family", "mean").iter_rows():
        ours = families.filter(method=OURS, family=family).select(columns).row(0)
        rival = [
            f"{gain:+.1f}, {name}"
            for name, gain in rivals.filter(family=family)
            .top_k(1, by="mean")
            .select("method", "mean")
            .rows()
        ]
        lost = gains.filter(pl.col("mean") < -1, method=OURS, family=family).select("pair", "mean")
        losses = ", ".join(f"{pair} ({gain:.1f})" for pair, gain in lost.rows())
        by_family.append(
            [family, f"{level:.1f}", *(f"{gain:+.1f}" for gain in ours), "".join(rival), losses]
        )
    return "\n\n".join(
        [
            table(["method", *CLASSIFIERS, "mean", "pairs that lose over 3", "worst"], rows),
            table(
                ["family", NOTHING, *CLASSIFIERS, "mean", "best baseline", "our losses over 1"],
                by_family,
            ),
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small pair of three families")
    parser.add_argument("--ours", action="store_true", help="leave out the baselines")
    arguments = parser.parse_args()
    if arguments.quick:
        tasks = [
            (name, next(FAMILIES[name].pairs()).sample(200))
            for name in ("vowels", "heart", "cell lines")
        ]
    else:
        tasks = [
            (name, pair.sample(MOST_ROWS))
            for name, family in FAMILIES.items()
            for pair in family.pairs()
        ]
    os.environ.update(POLARS_MAX_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    rows = []
    with multiprocessing.get_context("spawn").Pool() as pool:
        for done, scored in enumerate(
            pool.imap(partial(score, with_baselines=not arguments.ours), tasks), 1
        ):
            progress(f"{done}/{len(tasks)} {scored[0]['family']}: {scored[0]['pair']}")
            rows += scored
    scores = pl.DataFrame(rows)
    OUTPUT.mkdir(exist_ok=True)
    scores.write_csv(OUTPUT / "accuracy.csv")
    print(summarise(scores))


if __name__ == "__main__":
    main()
