"""The package beside its peers, and beside the paper's solver."""

from __future__ import annotations

import importlib.util
import tempfile
from functools import partial
from pathlib import Path

import contenders
import data
from contenders import Load, fit_each, pot_transport, product, sampled, transport, whole_product
from measuring import Contender, Timing, race, ratio
from reporting import Scale, table

POT_SETTINGS = {
    "SinkhornL1l2Transport": {"reg_e": 0.1, "reg_cl": 1, "norm": "median"},
    "SinkhornLpl1Transport": {"reg_e": 0.1, "reg_cl": 1, "norm": "median"},
    "EMDTransport": {"max_iter": 10**8},
}
REFERENCE = {"gamma": 0.1, "rho": 0.8, "cost_scale": "max"}


def _digits(scale: Scale) -> Load:
    return partial(sampled, data.digits, scale.pick(5_000, 500))


def _rows(entrants: list[Contender], timings: list[Timing]) -> list[list[object]]:
    return [
        [entrant.name, timing, ratio(timing, timings[0]), timing.memory]
        for entrant, timing in zip(entrants, timings, strict=True)
    ]


def digits(scale: Scale) -> str:
    load = _digits(scale)
    entrants = [
        Contender("polars-gsot, no options", partial(transport, load)),
        Contender("NumPy `Xs @ Xt.T`", partial(whole_product, load)),
        *(
            Contender(f"POT `{name}`", partial(pot_transport, load, name, **settings))
            for name, settings in POT_SETTINGS.items()
        ),
    ]
    timings = race(*entrants, cap=scale.cap, rounds=scale.pick(15, 3), enough=10)
    rows = _rows(entrants, timings)
    name = "SinkhornL1l2Transport"
    entrants = [
        Contender("polars-gsot, one thread", partial(transport, load), 1),
        Contender(
            f"POT `{name}`, one thread", partial(pot_transport, load, name, **POT_SETTINGS[name]), 1
        ),
    ]
    if scale.release:
        other = partial(transport, load)
        entrants.append(Contender("the other release, one thread", other, 1, scale.release))
    rows += _rows(entrants, race(*entrants, cap=scale.cap, rounds=scale.pick(15, 1), enough=15))
    return table(["call", "time", "against ours", "peak memory"], rows)


def wide(scale: Scale) -> str:
    """A stated problem on the digits, against one matrix product and against the release."""
    load = _digits(scale)
    stated = partial(transport, load, smoothness=10, group_sparsity=5)
    entrants = [
        Contender("polars-gsot, one thread", stated, 1),
        Contender("the product, one thread", partial(product, load), 1),
        Contender("NumPy `Xs @ Xt.T`, one thread", partial(whole_product, load), 1),
        Contender("polars-gsot, two threads", stated),
    ]
    if scale.release:
        entrants.append(Contender("the other release, one thread", stated, 1, scale.release))
    timings = race(*entrants, cap=scale.cap, rounds=scale.pick(15, 1), enough=15)
    return table(["call", "time", "against the first", "peak memory"], _rows(entrants, timings))


def quadratic(scale: Scale) -> str:
    load = partial(sampled, data.digits, scale.pick(2_000, 300))
    options = {"smoothness": 10, "group_sparsity": 0, "mapping": "barycentric"}
    peers = {"smooth_ot_dual": "POT"}
    if importlib.util.find_spec("regot"):
        peers |= dict.fromkeys(("qrot_grssn", "qrot_lbfgs_dual"), "RegOT")
    entrants = [Contender("polars-gsot", partial(transport, load, **options))]
    for name, owner in peers.items():
        prepare = partial(contenders.quadratic_peer, load, name, options["smoothness"])
        entrants.append(Contender(f"{owner} `{name}`", prepare))
    timings = race(*entrants, cap=scale.cap)
    errors = ["certified", *("" if peer.capped else f"{peer.result:.0e}" for peer in timings[1:])]
    rows = [[*row[:3], error] for row, error in zip(_rows(entrants, timings), errors, strict=True)]
    return table(["call", "time", "against ours", "marginal error"], rows)


def solvers(scale: Scale) -> str:
    """Newton against L-BFGS with both bounds, setting by setting."""
    whole, ends = data.paper_grid(), data.paper_grid(rhos=(0.2, 0.8))
    cases: list[tuple[str, Load, list[dict[str, object]]]] = [
        (f"generated, {classes:,} classes", partial(data.chain, classes), grid)
        for classes, grid in scale.pick(
            [(80, whole), (320, whole), (1_280, ends[::2])], [(80, ends[:2])]
        )
    ]
    if data.DATA.is_dir():
        cases.append(("SURF, caltech → amazon", data.surf, scale.pick(whole, ends[-1:])))
    rows = []
    for name, load, grid in cases:
        entrants = [
            Contender(f"{name}, {solver}", partial(fit_each, load, grid, solver=solver))
            for solver in ("newton", "lbfgs")
        ]
        newton, lbfgs = race(*entrants, cap=scale.cap * len(grid), rounds=3)
        least = "unknown"
        if not (newton.capped or lbfgs.capped):
            gains = (
                slow[0] / fast[0] for fast, slow in zip(newton.result, lbfgs.result, strict=True)
            )
            least = f"{min(gains):.2g}×"
        rows.append([name, len(grid), newton, lbfgs, ratio(lbfgs, newton), least])
    return table(["problem", "settings", "Newton", "L-BFGS", "gain", "least gain"], rows)


def large(scale: Scale) -> str:
    rows = []
    for count, separation in scale.pick([(50_000, 3), (100_000, 1)], [(5_000, 1)]):
        load = partial(data.blobs, count, separation=separation)
        ours, numpy = race(
            Contender(f"{count:,} a side", partial(transport, load, max_rows=None)),
            Contender("the product", partial(product, load)),
            cap=scale.cap,
        )
        rows.append([f"{count:,}", separation, ours, numpy, ratio(ours, numpy), ours.memory])
    return table(["rows a side", "separation", "time", "product", "multiple", "peak memory"], rows)


def threads(scale: Scale) -> str:
    cases = {
        "generated, solved whole": partial(
            transport, partial(data.blobs, scale.pick(20_000, 2_000)), max_rows=None
        ),
        "L-BFGS, 320 classes": partial(
            transport, partial(data.chain, 320), solver="lbfgs", **REFERENCE
        ),
    }
    if data.DATA.is_dir():
        cases["digits, default settings"] = partial(transport, _digits(scale))
    rows = []
    for name, prepare in cases.items():
        entrants = (Contender(f"{name}, {count} threads", prepare, count) for count in (1, 2))
        one, two = race(*entrants, cap=scale.cap, rounds=scale.pick(11, 1), enough=15)
        rows.append([name, one, two, ratio(one, two)])
    return table(["problem", "one thread", "two", "gain"], rows)


def groups(scale: Scale) -> str:
    count = scale.pick(1_000, 50)
    grouped = partial(contenders.grouped, count)
    entrants = [Contender("one thread", grouped, 1), Contender("two threads", grouped, 2)]
    if scale.release:
        entrants.append(Contender("the other release, one thread", grouped, 1, scale.release))
    timings = race(*entrants, cap=scale.cap, rounds=scale.pick(11, 1), enough=30)
    return table(
        [f"{count:,} groups", "time", "against the first", "peak memory"], _rows(entrants, timings)
    )


def stream(scale: Scale) -> str:
    counts = scale.pick([200_000, 600_000, 2_000_000], [20_000])
    with tempfile.TemporaryDirectory() as name:
        contenders.write_stream(Path(name), counts, fitted=scale.pick(5_000, 500))
        entrants = (
            Contender(f"{n:,} rows", partial(contenders.stream, Path(name), n)) for n in counts
        )
        timings = race(*entrants, cap=scale.cap, rounds=3)
    rows = [
        [f"{count:,}", timing, f"{1e6 * timing.seconds / count:.2f} µs", timing.memory]
        for count, timing in zip(counts, timings, strict=True)
    ]
    return table(["rows", "time", "for each row", "peak memory"], rows)
