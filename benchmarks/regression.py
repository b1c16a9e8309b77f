"""The share of the error on the target that adapting removes, for numeric outcomes.

Run it with `scripts/benchmark regression [--quick]`.
"""

from __future__ import annotations

import argparse
import warnings
from typing import Any

import numpy as np
import polars as pl
import skada
from baselines import BASELINES, Tables, nothing
from data import Pair
from families import HELD_OUT, Task, tasks
from learners import GAIN_HEADER, NOTHING, OURS, error, gain_cells, unadapted
from reporting import score_each, table

import polars_gsot as gsot

MOST_ROWS = 1_500


def subspace_alignment(pair: Pair) -> Tables:
    is_source = np.arange(len(pair.xs) + len(pair.xt)) < len(pair.xs)
    adapter = skada.SubspaceAlignmentAdapter(min(20, pair.xs.shape[1]))
    both = adapter.fit_transform(np.vstack([pair.xs, pair.xt]), sample_domain=3 * is_source - 2)
    return both[is_source], both[~is_source]


RIVALS = {
    name: BASELINES[name] for name in ("z-scores in each table", "rank for rank", "ComBat", "CORAL")
} | {"SKADA's subspace alignment": subspace_alignment, NOTHING: nothing}


def score(task: Task) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    pair = task.pair
    model = gsot.fit(*task.raw.frames(), features="features", label="label", outcome="numeric")
    adapted = {OURS: (task.scaled(model.transported.to_numpy()), pair.xt)}
    adapted |= {method: adapt(pair) for method, adapt in RIVALS.items()}
    return [
        {"family": task.family, "pair": pair.name, "method": method}
        | {"error": error(train, pair.ys, test, pair.yt)}
        for method, (train, test) in adapted.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small pair of three families")
    errors = score_each(score, tasks("numeric", MOST_ROWS, parser.parse_args().quick))
    gains = errors.with_columns(gain=100 * (1 - pl.col("error") / unadapted(pl.col("error"))))
    methods = [method for method in (OURS, *RIVALS) if method != NOTHING]
    rows = ([method, *gain_cells(gains.filter(method=method))] for method in methods)
    print(table(["method", *GAIN_HEADER], rows), end="\n\n")
    gain = pl.col("gain")
    ours = gains.filter(method=OURS).group_by("family").agg(gain.mean(), worst=gain.min())
    rows = (
        [family + " *" * (family in HELD_OUT), f"{mean:+.1f}", f"{worst:+.1f}"]
        for family, mean, worst in ours.sort("gain", descending=True).rows()
    )
    print(table(["family", "gain", "worst pair"], rows))


if __name__ == "__main__":
    main()
