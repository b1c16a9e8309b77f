"""The experiments of Ida et al. 2023, with their solver."""

from __future__ import annotations

import itertools
from functools import partial
from typing import Any

import data
import numpy as np
from contenders import Load, fit_each, solve_from_zero, transport
from measuring import Contender, Timing, race, ratio
from reporting import OUTPUT, Scale, table
from targets import REFERENCE

import polars_gsot as gsot

MODES = ("none", "upper", "both")
# The paper stops early, and certified runs on real data take thousands of iterations. The three
# modes take the same steps, so stopping all of them at the same one is a fair comparison.
STEPS = {"max_iter": 60, "strict": False}


def screening(scale: Scale) -> str:
    rows = []
    for seed in range(scale.pick(3, 1)):
        load = partial(data.chain, scale.pick(320, 80), seed=seed)
        entrants = (
            Contender(f"screening={mode}", partial(transport, load, screening=mode, **REFERENCE))
            for mode in MODES
        )
        none, upper, both = race(*entrants, cap=scale.cap, rounds=scale.pick(7, 1))
        [(_, report)] = fit_each(load, [REFERENCE], solver="lbfgs")()
        rows.append([seed, report.evaluations, none, upper, both, ratio(none, both)])
    return table(["seed", "evaluations", *MODES, "gain"], rows)


def _compare(name: str, load: Load, grid: list[dict[str, Any]], scale: Scale) -> list[Timing]:
    entrants = (
        Contender(f"{name}, {mode}", partial(fit_each, load, grid, screening=mode, **STEPS), 1)
        for mode in MODES
    )
    return race(*entrants, cap=scale.cap * len(grid), rounds=scale.pick(3, 1), enough=1)


def _row(name: str, timings: list[Timing]) -> list[object]:
    none, upper, both = timings
    if any(timing.capped for timing in timings):
        return [name, ratio(none, both), "", ratio(none, upper), "", ""]
    best = max(slow[0] / fast[0] for slow, fast in zip(none.result, both.result, strict=True))
    reports = [[report for _, report in timing.result] for timing in timings]
    computed = [sum(report.blocks_computed for report in each) for each in reports]
    equal = len({tuple(report.objective for report in each) for each in reports}) == 1
    share = f"{computed[2] / computed[0]:.1%}"
    return [
        name,
        ratio(none, both),
        f"{best:.3g}×",
        ratio(none, upper),
        share,
        "yes" if equal else "NO",
    ]


def gains(scale: Scale) -> str:
    import matplotlib.pyplot as plt

    grid = data.paper_grid(scale.pick((1e-3, 0.1, 10, 1000), (0.1,)), (0.8,))
    sweeps = {
        "classes of 10 rows": {
            count: partial(data.chain, count)
            for count in scale.pick((10, 40, 160, 640, 1280), (10, 40))
        },
        "rows in each of 10 classes": {
            count: partial(data.chain, 10, count) for count in scale.pick((20, 40, 80, 160), (20,))
        },
    }
    rows = []
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    for panel, (unit, loads) in zip(panels, sweeps.items(), strict=True):
        results = {n: _compare(f"{n:,} {unit}", load, grid, scale) for n, load in loads.items()}
        rows += [_row(f"{n:,} {unit}", timings) for n, timings in results.items()]
        for k, label in ((2, "both bounds"), (1, "upper bound alone")):
            found = [timings[0].seconds / timings[k].seconds for timings in results.values()]
            panel.semilogx(list(results), found, marker="o", label=label)
        panel.set_xticks(list(results), list(results))
        panel.set(xlabel=unit, ylabel="gain from screening", ylim=(0, None))
        panel.minorticks_off()
    panels[0].legend(frameon=False)
    figure.savefig(OUTPUT / "screening-gain.png", dpi=90)

    if data.DATA.is_dir():
        real = [("digits", data.digits, ("usps", "mnist")), ("SURF", data.surf, data.SURF_DOMAINS)]
        pairs = [
            (f"{family}, {source} → {target}", partial(load, source, target))
            for family, load, domains in real
            for source, target in itertools.permutations(domains, 2)
        ]
        for name, load in pairs[scale.pick(0, -1) :]:
            rows.append(_row(name, _compare(name, load, grid, scale)))
    header = [
        "problem",
        "gain",
        "best setting",
        "upper alone",
        "blocks computed",
        "equal objectives",
    ]
    return table(header, rows)


def from_zero(scale: Scale) -> str:
    """The paper's own measure: the solver's time, summed over ρ, at the best γ."""
    gammas, rhos = scale.pick((data.GAMMAS, data.RHOS), ((0.1, 10), (0.8,)))
    grid = data.paper_grid(gammas, rhos)
    cases = [("10 classes of 160", partial(data.chain, 10, 160), "6.5×")]
    if not scale.quick:
        cases.append(("1,280 classes of 10", partial(data.chain, 1_280), "6.8×"))
        if data.DATA.is_dir():
            cases.append(("digits, usps → mnist", data.digits, "8.6×"))
    rows = []
    for name, load, reported in cases:
        entrants = (
            Contender(
                f"{name}, {mode}", partial(solve_from_zero, load, grid, screening=mode, **STEPS), 1
            )
            for mode in ("none", "both")
        )
        timings = race(*entrants, cap=scale.cap * len(grid), rounds=1)
        if any(timing.capped for timing in timings):
            rows.append([name, "unknown", "", "", reported])
            continue
        none, both = (
            np.reshape(timing.result, (len(gammas), -1)).sum(axis=1) for timing in timings
        )
        found = none / both
        best = [f"{found.max():.2g}×", f"{gammas[found.argmax()]:g}"]
        rows.append([name, *best, f"{found.min():.2g}×", reported])
    return table(["problem", "best gain", "at γ", "least gain", "the paper's best"], rows)


def bounds(scale: Scale) -> str:
    import matplotlib.pyplot as plt

    source, target = data.digits("mnist", "usps").sample(scale.pick(5_000, 300)).frames()
    options: dict[str, Any] = REFERENCE | STEPS | {"max_iter": 200, "solver": "lbfgs"}
    history = gsot.fit(source, target, features="features", label="label", **options).history
    computed, evaluations = (
        np.diff(history[name].to_numpy(), prepend=0) for name in ("blocks_computed", "evaluations")
    )
    shares = computed / np.maximum(evaluations, 1) / (10 * len(target))
    errors = history.with_row_index("iteration", 1).drop_nulls("bound_error")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    left.plot(np.arange(len(shares)) + 1, 100 * shares)
    left.set(xlabel="iteration", ylabel="blocks computed, %", ylim=(0, None))
    right.semilogy(errors["iteration"], errors["bound_error"], marker="o")
    right.set(xlabel="iteration", ylabel="mean error of the upper bound")
    figure.savefig(OUTPUT / "screening-bounds.png", dpi=90)
    shown = errors.gather_every(max(len(errors) - 1, 1)).select("iteration", "bound_error").rows()
    rows = [[k, f"{shares[k - 1]:.1%}", f"{error:.1e}"] for k, error in shown]
    return table(["iteration", "blocks computed", "the upper bound's mean error"], rows)
