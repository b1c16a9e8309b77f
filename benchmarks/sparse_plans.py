"""Plans with a few entries a row, which are what users store."""

from __future__ import annotations

from functools import partial
from typing import Any

import data
import numpy as np
import polars as pl
from contenders import FEATURES, ROLES, Load, product, sampled
from measuring import Contender, Work, race, ratio
from reporting import Scale, table

import polars_gsot as gsot


def _cells(rows: int) -> data.Pair:
    """One laboratory's cells onto the others'. Beyond their number, cells repeat with noise."""
    cells = data.table("cytometry").with_columns(pl.col("domain").str.starts_with("stanford"))
    pair, random = data.between(cells, True, False), np.random.default_rng(0)
    if rows <= min(len(pair.xs), len(pair.xt)):
        return pair.sample(rows)

    def repeated(x: np.ndarray, y: np.ndarray) -> data.Domain:
        drawn = random.permutation(rows) % len(x)
        return x[drawn] + 0.1 * x.std(axis=0) * random.normal(size=(rows, x.shape[1])), y[drawn]

    return data.Pair(pair.name, *repeated(pair.xs, pair.ys), *repeated(pair.xt, pair.yt))


def _plan(load: Load, **options: Any) -> Work:
    """Solved whole, from frames to the plan's table. Gives its entries for each source row."""
    source, target = load().frames()
    plan = FEATURES.plan("label", target=target, max_rows=None, **options)
    return lambda: len(source.select(plan)) / len(source)


def sparse(scale: Scale) -> str:
    rows = []
    for count in scale.pick([40_000, 200_000], [3_000]):
        load = partial(_cells, count)
        solve = partial(_plan, load, smoothness=0.01, group_sparsity=0.005)
        entrants = [
            Contender(f"{count:,} a side", solve, 1),
            Contender("the product", partial(product, load), 1),
        ]
        ours, numpy = race(*entrants, cap=10 * scale.cap, rounds=5, enough=60)
        entries = "" if ours.capped else f"{ours.result:.1f}"
        rows.append([f"{count:,}", entries, ours, numpy, ratio(ours, numpy), ours.memory])
    return table(
        ["rows a side", "entries a row", "time", "product", "multiple", "peak memory"], rows
    )


def _near_exact(load: Load, smoothness: float) -> Work:
    """Gives the plan's cost in the features' own units, and its entries for each source row."""
    source, target = load().frames()

    def work() -> tuple[float, float]:
        model = gsot.fit(source, target, **ROLES, smoothness=smoothness, group_sparsity=0)
        return model.report.transport_cost * model.report.cost_scale, len(model.plan) / len(source)

    return work


def _network_simplex(load: Load, lazy: bool) -> Work:
    import ot

    pair = load()

    def work() -> tuple[float, float]:
        result = ot.solve_sample(pair.xs, pair.xt, lazy=lazy, max_iter=10**9)
        return float(result.value_linear), float((result.plan > 0).sum()) / len(pair.xs)

    return work


def exact(scale: Scale) -> str:
    """Our plan at a low smoothness, beside POT's exact one, on one thread."""
    rows = []
    for count in scale.pick([2_000, 10_000], [500]):
        load = partial(_cells, count)
        calls = {
            "`smoothness=0.001`": partial(_near_exact, load, 0.001),
            "`ot.solve_sample`": partial(_network_simplex, load, lazy=False),
            "the same, `lazy=True`": partial(_network_simplex, load, lazy=True),
        }
        timings = race(*(Contender(name, call, 1) for name, call in calls.items()), cap=scale.cap)
        least = next((timing.result[0] for timing in timings[1:] if not timing.capped), None)
        for name, timing in zip(calls, timings, strict=True):
            found = ["", ""]
            if least and not timing.capped:
                found = [f"{timing.result[0] / least - 1:.3%}", f"{timing.result[1]:.1f}"]
            rows.append(
                [f"{count:,}", name, timing, ratio(timing, timings[0]), *found, timing.memory]
            )
    names = ["time", "against ours", "cost above the least", "entries a row", "peak memory"]
    return table(["rows a side", "call", *names], rows)


def entries(scale: Scale) -> str:
    """The entries a row at each smoothness, with half as much group sparsity."""
    count, levels = scale.pick(5_000, 300), [1, 0.1, 0.01, 0.001]
    loads = {"cytometry": partial(_cells, count), "digits": partial(sampled, data.digits, count)}
    rows = [
        [name, *(f"{_plan(load, smoothness=s, group_sparsity=s / 2)():.1f}" for s in levels)]
        for name, load in loads.items()
    ]
    return table(["`smoothness`", *map(str, levels)], rows)
