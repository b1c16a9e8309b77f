"""Tables with many rows and few columns."""

from __future__ import annotations

import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import data
import numpy as np
import polars as pl
from contenders import ROLES, Load, product, sampled, transport
from measuring import Contender, Work, race, ratio
from reporting import Scale, table

import polars_gsot as gsot


def _product_with_few(load: Load) -> Work:
    pair = load()
    return product(lambda: data.Pair("", pair.xs, pair.ys, pair.xt[:5_000], pair.yt))


def linear(scale: Scale) -> str:
    """`transport` with no options, on 10 generated columns."""
    base, rows = scale.pick(100_000, 11_000), []
    for classes, factors in scale.pick([(2, (10,)), (10, (10, 100))], [(10, (2,))]):
        loads = {
            base * factor: partial(data.blobs, base * factor, 10, classes)
            for factor in (1, *factors)
        }
        entrants = [
            Contender(f"{count:,} rows", partial(transport, load)) for count, load in loads.items()
        ]
        entrants.append(Contender("NumPy", partial(_product_with_few, loads[base * factors[0]])))
        *timings, numpy = race(*entrants, cap=scale.cap, rounds=scale.pick(5, 1), enough=10)
        for count, timing in zip(loads, timings, strict=True):
            multiple = ratio(timing, numpy) if count == base * factors[0] else ""
            rows.append(
                [classes, f"{count:,}", timing, ratio(timing, timings[0]), multiple, timing.memory]
            )
    return table(
        ["classes", "rows a side", "time", "against the first", "against NumPy", "peak memory"],
        rows,
    )


def _fit_and_map(load: Load) -> Work:
    source, target = load().frames()
    return lambda: len(gsot.fit(source, target, **ROLES).transported)


def narrow(scale: Scale) -> str:
    """The cytometry pair with no options: whole, sampled, and saved."""
    load = partial(sampled, data.cytometry, scale.pick(10**6, 1_000))
    calls = {"`fit`, whole": partial(_fit_and_map, load), "`transport`": partial(transport, load)}
    entrants = [Contender(name, call) for name, call in calls.items()]
    if scale.release:
        entrants.append(
            Contender("the other release, `fit`", calls["`fit`, whole"], package=scale.release)
        )
    timings = race(*entrants, cap=scale.cap, rounds=scale.pick(5, 1), enough=25)
    rows = [
        [entrant.name, timing, ratio(timings[-1], timing), timing.memory]
        for entrant, timing in zip(entrants, timings, strict=True)
    ]

    with tempfile.TemporaryDirectory() as folder:
        frames, path, started = load().frames(), Path(folder) / "model.arrow", time.perf_counter()
        model = gsot.fit(*frames, **ROLES)
        fitted = time.perf_counter()
        model.save(path, rows=True)
        gsot.load(path)
        share, size = (time.perf_counter() - fitted) / (fitted - started), path.stat().st_size
        model.save(path)
        saved = (
            f"The model takes {path.stat().st_size / 1e6:.1f} MB. With its rows it takes "
            f"{size / 1e6:.1f} MB, and {share:.0%} of the fit's time to save and load."
        )
    return (
        table(["call", "time", "times faster than the last", "peak memory"], rows) + f"\n\n{saved}"
    )


def samples(scale: Scale) -> str:
    """Accuracy on the cytometry pair against `max_rows`, and the recall of its rarest class."""
    from sklearn.neighbors import KNeighborsClassifier

    pair = data.cytometry().sample(scale.pick(10**6, 2_000))
    classes, counts = np.unique(pair.yt, return_counts=True)
    is_rarest, unit, rows = pair.yt == classes[counts.argmin()], pair.xs.std(axis=0), []
    for limit in scale.pick([1_000, 2_500, 5_000, 10_000, None], [500, None]):
        moved = gsot.fit(*pair.frames(), max_rows=limit, **ROLES).transported.to_numpy()
        cells = []
        for neighbours in (1, 15):
            classifier = KNeighborsClassifier(neighbours).fit(moved / unit, pair.ys)
            is_right = classifier.predict(pair.xt / unit) == pair.yt
            cells += [f"{100 * is_right.mean():.1f}", f"{100 * is_right[is_rarest].mean():.1f}"]
        rows.append([f"{limit:,}" if limit else "all", *cells])
    rarest = f"its {counts.min()} rarest"
    return table(["`max_rows`", "1 neighbour", rarest, "15 neighbours", rarest], rows)


def _fit_files(path: Path, copies: int, **options: Any) -> Work:
    source = pl.scan_parquet([path] * copies)
    target = source.select(pl.col("features") + 2)
    return lambda: gsot.fit(source, target, **ROLES, **options).report.source_rows


def streamed_fit(scale: Scale) -> str:
    """`fit` with `max_rows` on Parquet files of 10 generated columns."""
    count, copies = scale.pick(1_000_000, 20_000), scale.pick((2, 10, 40), (1,))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.parquet"
        data.blobs(count, 10, 5).frames()[0].write_parquet(path, row_group_size=50_000)
        fits = {
            f"{count * files:,}": partial(_fit_files, path, files, max_rows=5_000)
            for files in copies
        }
        entrants = [Contender(name, fit) for name, fit in fits.items()]
        if scale.release:
            name, fit = fits.popitem()
            entrants.append(Contender(f"{name}, the other release", fit, package=scale.release))
        timings = race(*entrants, cap=scale.cap, rounds=1)
    rows = [
        [entrant.name, timing, timing.memory]
        for entrant, timing in zip(entrants, timings, strict=True)
    ]
    return table(["rows a side", "time", "peak memory"], rows)
