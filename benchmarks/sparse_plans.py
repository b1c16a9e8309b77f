"""Plans with a few entries a row, which are what users store."""

from __future__ import annotations

from functools import partial
from typing import Any

import data
import numpy as np
import polars as pl
from contenders import FEATURES, ROLES, Load, product, sampled
from measuring import Contender, Timing, Work, race, ratio
from reporting import Scale, table

import polars_gsot as gsot

SPARSE = {"smoothness": 0.01, "group_sparsity": 0.005}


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


def _fitted(load: Load, **options: Any) -> Work:
    """Gives the plan's cost in the features' own units, and its entries for each source row."""
    source, target = load().frames()

    def work() -> tuple[float, float]:
        model = gsot.fit(source, target, **ROLES, max_rows=None, **options)
        return model.report.transport_cost * model.report.cost_scale, len(model.plan) / len(source)

    return work


def _bijection(load: Load) -> Work:
    import ot

    pair = load()

    def work() -> float:
        partners = ot.bsp.compute_bspot_bijection(pair.xs, pair.xt)[1]
        return float(np.square(pair.xs - pair.xt[partners]).sum(axis=1).mean())

    return work


def _cost_above(other: Timing, ours: Timing) -> str:
    return "" if ours.capped or other.capped else f"{other.result / ours.result[0] - 1:.1%}"


def sparse(scale: Scale) -> str:
    """Beside a product, POT's approximate matching and any other release, on one thread."""
    counts = scale.pick([8_000, 40_000, 80_000, 200_000], [1_500, 3_000])
    solve = partial(_fitted, **SPARSE)
    calls = [("ours", solve, None), ("the product", product, None), ("BSP", _bijection, None)]
    if scale.release:
        calls.append(("the other release", solve, scale.release))
    entrants = (
        Contender(f"{count:,} a side, {name}", partial(call, partial(_cells, count)), 1, package)
        for count in counts
        for name, call, package in calls
    )
    timings, rows = race(*entrants, cap=10 * scale.cap, rounds=scale.pick(5, 1), enough=20), []
    for k, count in enumerate(counts):
        ours, numpy, bsp, *release = timings[len(calls) * k : len(calls) * (k + 1)]
        found = ["" if ours.capped else f"{ours.result[1]:.1f}", ours, ratio(ours, timings[0])]
        others = [ratio(ours, numpy), ours.memory, bsp, _cost_above(bsp, ours), *release]
        rows.append([f"{count:,}", *found, *others])
    names = ["entries a row", "time", "against the first", "products", "peak memory"]
    peers = ["BSP's time", "its cost above ours", *(name for name, _, _ in calls[3:])]
    return table(["rows a side", *names, *peers], rows)


def million(scale: Scale) -> str:
    """One solve of a million cells a side, on one thread."""
    count = scale.pick(1_000_000, 4_000)
    ours = Contender(f"{count:,} a side", partial(_fitted, partial(_cells, count), **SPARSE), 1)
    (timing,) = race(ours, cap=10 * scale.cap, rounds=1)
    found = "" if timing.capped else f"{timing.result[1]:.1f}"
    rows = [[f"{count:,}", found, timing, timing.memory]]
    return table(["rows a side", "entries a row", "time", "peak memory"], rows)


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
            "`smoothness=0.001`": partial(_fitted, load, smoothness=0.001, group_sparsity=0),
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
    """The plan with no option but `entries`, against that with none, on one thread."""
    count, rows = scale.pick(5_000, 300), []
    loads = {"cytometry": partial(_cells, count), "digits": partial(sampled, data.digits, count)}
    for name, load in loads.items():
        entrants = (
            Contender(f"{name}, {k}", partial(_plan, load, entries=k), 1) for k in (None, 10, 3)
        )
        timings = race(*entrants, cap=scale.cap, rounds=scale.pick(5, 1))
        rows.append([name, *(f"{timing.result:.1f} in {timing}" for timing in timings)])
    return table(["entries a row", "no options", "`entries=10`", "`entries=3`"], rows)
