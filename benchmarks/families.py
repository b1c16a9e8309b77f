"""The real pairs of the accuracy benchmarks, prepared as their users would."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import data
import numpy as np
import polars as pl
from data import Pair

PAIRS_IN_A_FAMILY = 4


def _frequencies(x: np.ndarray) -> np.ndarray:
    return data.standardised(x / x.sum(axis=1, keepdims=True))


def _logarithm(x: np.ndarray) -> np.ndarray:
    return np.copysign(np.log1p(abs(x)), x)


def _complete_hospitals(rows: pl.DataFrame) -> pl.DataFrame:
    """The baselines take no gaps, so the sparse columns go and the others get their medians."""
    numbers = pl.exclude("domain", "label")
    return rows.drop("chol", "ca", "thal", "fbs").with_columns(
        numbers.fill_null(numbers.median().over("domain"))
    )


@dataclass(frozen=True)
class Family:
    file: str
    has_units: bool = True
    """Whether its columns are measurements, which classifiers and baselines need scaled."""
    prepare: Callable[[np.ndarray], np.ndarray] = np.asarray
    tidy: Callable[[pl.DataFrame], pl.DataFrame] = pl.DataFrame.clone

    def pairs(self) -> Iterator[Pair]:
        """Evenly spaced among the ordered pairs whose source has every class of the target."""
        rows = self.tidy(data.table(self.file))
        classes = {own: set(part["label"]) for (own,), part in rows.group_by("domain")}
        names = [
            (s, t)
            for s, t in itertools.permutations(sorted(classes), 2)
            if classes[s] >= classes[t]
        ]
        for k in np.unique(np.linspace(0, len(names) - 1, PAIRS_IN_A_FAMILY).round().astype(int)):
            pair = data.between(rows, *names[k])
            yield replace(pair, xs=self.prepare(pair.xs), xt=self.prepare(pair.xt))


FAMILIES = {
    "digits": Family("digits", has_units=False, prepare=lambda x: x / 255),
    "SURF": Family("office_caltech_surf", has_units=False, prepare=_frequencies),
    "COIL": Family("coil", has_units=False, prepare=lambda x: x / 255),
    "reviews": Family("reviews", has_units=False),
    "cell lines": Family("cell_lines", has_units=False),
    "blood cells": Family("blood_cells", has_units=False),
    "mushrooms": Family(
        "mushrooms", has_units=False, tidy=lambda rows: rows.to_dummies(rows.columns[2:])
    ),
    "gas": Family("gas_drift", prepare=_logarithm),
    "cytometry": Family("cytometry"),
    "vowels": Family("vowels"),
    "occupancy": Family("occupancy"),
    "defects": Family("defects", prepare=_logarithm),
    "wine": Family("wine", tidy=lambda rows: rows.drop("quality")),
    "heart": Family("heart", tidy=_complete_hospitals),
    "penguins": Family("penguins"),
}


def regression_pairs() -> Iterator[Pair]:
    """Real shifts with a measured column as the outcome, each both ways."""
    for file, outcome, domains in (
        ("wine", "quality", ("red", "white")),
        ("vowels", "dur", ("men", "girls")),
        ("cytometry", "CCR7", ("stanford-1", "yale-1")),
    ):
        rows = data.table(file).with_columns(label=pl.col(outcome).cast(pl.Float64)).drop(outcome)
        for names in (domains, domains[::-1]):
            pair = data.between(rows, *names)
            yield replace(pair, name=f"{file}, {outcome}: {pair.name}")


def in_source_deviations(pair: Pair, x: np.ndarray) -> np.ndarray:
    deviation = pair.xs.std(axis=0)
    return (x - pair.xs.mean(axis=0)) / np.where(deviation > 0, deviation, 1)


def scaled(pair: Pair) -> Pair:
    return replace(
        pair, xs=in_source_deviations(pair, pair.xs), xt=in_source_deviations(pair, pair.xt)
    )
