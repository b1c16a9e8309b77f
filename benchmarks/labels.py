"""What labelled target rows gain, and how often the interval of `gsot.check` holds the truth.

Run it with `scripts/benchmark labels [--quick] [curve | numeric | coverage]`.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import warnings
from typing import Any

import numpy as np
import polars as pl
from families import Task, tasks
from learners import GAIN_HEADER, error, gain_cells, gains, measures, opinions
from reporting import score_each, table

import polars_gsot as gsot

MOST_ROWS = 1_000
COUNTS, USUAL = (10, 30, 100), 30
ADDED, GUIDED, SUGGESTED = "added to the source", "also in `target_label`", "from `suggest`"


def random_rows(task: Task, count: int) -> np.ndarray:
    return np.random.default_rng(7).permutation(len(task.raw.xt))[:count]


def fit(task: Task, rows: np.ndarray, **options: Any) -> gsot.Model:
    """With the labels of these target rows."""
    source, target = task.raw.frames()
    if len(rows):
        target, options["target_label"] = labelled(task, rows), "label"
    return gsot.fit(source, target, features="features", label="label", **options)


def labelled(task: Task, rows: np.ndarray) -> pl.DataFrame:
    is_known = pl.int_range(pl.len()).is_in(rows.tolist())
    return task.raw.frames()[1].with_columns(label=pl.when(is_known).then(pl.Series(task.raw.yt)))


def trainings(task: Task, **options: Any) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Each method's name, its labelled target rows, and its source."""
    nothing = np.array([], dtype=int)
    plain = fit(task, nothing, **options)
    sources = [(GUIDED, nothing, task.scaled(plain.transported.to_numpy()))]
    choices = [(GUIDED, random_rows(task, count)) for count in COUNTS]
    for method, rows in [*choices, (SUGGESTED, plain.suggest(USUAL).to_numpy())]:
        sources.append(
            (method, rows, task.scaled(fit(task, rows, **options).transported.to_numpy()))
        )
    return sources + [(ADDED, rows, task.pair.xs) for _, rows in choices]


def curve(task: Task) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    pair, results = task.pair, []
    classes, unadapted = opinions(pair.xs, pair.ys, pair.xt)
    for method, rows, source in trainings(task):
        rest = np.delete(np.arange(len(pair.xt)), rows)
        train, labels = np.vstack([source, pair.xt[rows]]), np.r_[pair.ys, pair.yt[rows]]
        before = measures((classes, [scores[rest] for scores in unadapted]), pair.yt[rest])
        after = measures(opinions(train, labels, pair.xt[rest]), pair.yt[rest])
        names = {"family": task.family, "labels": len(rows), "method": method}
        results.append(names | gains(before, after))
    return results


def numeric(task: Task) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    pair, results = task.pair, []
    for method, rows, source in trainings(task, outcome="numeric"):
        rest = np.delete(pair.xt, rows, axis=0), np.delete(pair.yt, rows)
        after = error(np.vstack([source, pair.xt[rows]]), np.r_[pair.ys, pair.yt[rows]], *rest)
        gain = 100 * (1 - after / error(pair.xs, pair.ys, *rest))
        results.append({"family": task.family, "labels": len(rows), "method": method, "gain": gain})
    return results


def coverage(task: Task) -> list[dict[str, Any]]:
    """The truth is the same model's change on all the target's other rows."""
    warnings.simplefilter("ignore")
    plain, random = fit(task, np.array([], dtype=int)), random_rows(task, USUAL)
    suggested, results = plain.suggest(USUAL).to_numpy(), []
    cases = {
        "random, not given to the fit": (plain, random),
        "random, given to the fit": (fit(task, random), random),
        "suggested, given to the fit": (fit(task, suggested), suggested),
    }
    for name, (model, rows) in cases.items():
        others = np.delete(np.arange(len(task.raw.xt)), rows)
        with contextlib.redirect_stdout(io.StringIO()):
            verdict, truth = (
                gsot.check(model, labelled(task, subset)) for subset in (rows, others)
            )
        (low, high), change = verdict.interval, truth.after - truth.before
        results.append(
            {
                "rows": name,
                "covers": low <= change <= high,
                "misleads": low > 0 > change or high < 0 < change,
                "width": high - low,
                "bias": verdict.after - truth.after,
            }
        )
    return results


def gains_table(results: pl.DataFrame) -> str:
    groups = results.sort(
        "labels", pl.col("method").replace_strict([ADDED, GUIDED, SUGGESTED], range(3))
    )
    rows = (
        [count, method if count else "", *gain_cells(part)]
        for (count, method), part in groups.group_by("labels", "method", maintain_order=True)
    )
    return table(["labels", "the labelled rows are", *GAIN_HEADER], rows)


def coverage_table(results: pl.DataFrame) -> str:
    header = [
        "the 30 rows are",
        "holds the truth",
        "has the wrong sign",
        "width",
        "bias of `after`",
    ]
    means = results.group_by("rows", maintain_order=True).mean().rows()
    rows = (
        [n, f"{c:.0%}", f"{m:.1%}", f"{100 * w:.0f}", f"{100 * b:+.1f}"] for n, c, m, w, b in means
    )
    return f"{table(header, rows)}\n\nOn {len(results) // len(means)} pairs."


PARTS = {
    "curve": (curve, "classes", gains_table),
    "numeric": (numeric, "numeric", gains_table),
    "coverage": (coverage, "classes", coverage_table),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small pair of three families")
    parser.add_argument("part", nargs="?", choices=PARTS)
    arguments = parser.parse_args()
    for name in [arguments.part] if arguments.part else PARTS:
        score, kind, show = PARTS[name]
        # Most of a target must be left to score.
        chosen = [
            task
            for task in tasks(kind, MOST_ROWS, arguments.quick)
            if len(task.raw.xt) >= 2 * max(COUNTS)
        ]
        print(f"## {name}\n\n{show(score_each(score, chosen))}\n", flush=True)


if __name__ == "__main__":
    main()
