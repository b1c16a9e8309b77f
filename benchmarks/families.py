"""The real pairs of the accuracy benchmarks, prepared as their users would."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import data
import numpy as np
import polars as pl
import polars.selectors as cs
from data import Pair

PAIRS_IN_A_FAMILY = 4
# A third of the families, kept for confirming the design. docs/accuracy.md says what it has seen.
HELD_OUT = {
    *("air_quality", "airports", "athletes", "cerrado_modis", "corn_nir", "countries", "crabs"),
    *("crc_microbiome", "diabetes_readmission", "diamonds", "drivetrains", "hotel", "jobs"),
    *("muse_eeg", "myo_emg", "office_googlenet", "optical_digits", "pancreas_scrna", "pupils"),
    *("schooling", "shops", "spam_sms_mail", "teams", "wearers", "wisdm_activity"),
    *("heart_attack", "light_chains", "spam"),
    *("emg_armband", "insects", "outdoor", "rain_stations", "wifi_library"),
}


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


def _numbers_alone(rows: pl.DataFrame) -> pl.DataFrame:
    """The baselines take no text and no gaps, so those become indicators and medians."""
    if "features" in rows:
        return rows
    features = ~cs.by_name("domain", "label")
    if texts := rows.select(features & cs.string()).columns:
        rows = rows.to_dummies(texts)
    numbers = features.as_expr().cast(pl.Float64).fill_nan(None)
    return rows.with_columns(numbers).with_columns(numbers.fill_null(numbers.median()))


@dataclass(frozen=True)
class Family:
    file: str
    has_units: bool = True
    """Whether its columns are measurements, which classifiers and baselines need scaled."""
    prepare: Callable[[np.ndarray], np.ndarray] = np.asarray
    tidy: Callable[[pl.DataFrame], pl.DataFrame] = pl.DataFrame.clone
    domains: tuple[tuple[object, object], ...] = ()

    def pairs(self) -> Iterator[Pair]:
        rows = self.tidy(data.table(self.file))
        for source, target in self.domains or self._spaced_domains(rows):
            pair = data.between(rows, source, target)
            yield replace(pair, xs=self.prepare(pair.xs), xt=self.prepare(pair.xt))

    @staticmethod
    def _spaced_domains(rows: pl.DataFrame) -> list[tuple[str, str]]:
        """Evenly spaced among the ordered pairs whose source has every class of the target."""
        classes = {domain: set(part["label"]) for (domain,), part in rows.group_by("domain")}
        names = [
            (s, t)
            for s, t in itertools.permutations(sorted(classes), 2)
            if classes[s] >= classes[t]
        ]
        positions = np.linspace(0, len(names) - 1, PAIRS_IN_A_FAMILY).round().astype(int)
        return [names[k] for k in np.unique(positions)]


_FIRST_FAMILIES = {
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


def _predicting(file: str, outcome: str, *domains: str) -> Family:
    def tidy(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(label=pl.col(outcome).cast(pl.Float64)).drop(outcome)

    return Family(file, tidy=tidy, domains=(domains, domains[::-1]))


_FIRST_NUMERIC_FAMILIES = {
    "wine quality": _predicting("wine", "quality", "red", "white"),
    "vowel duration": _predicting("vowels", "dur", "men", "girls"),
    "cytometry, CCR7": _predicting("cytometry", "CCR7", "stanford-1", "yale-1"),
}


def _listed(file: str) -> list[dict[str, Any]]:
    return json.loads((data.DATA / file).read_text())


def _with_pairs(folder: str, entry: dict[str, Any]) -> Family:
    return Family(
        f"{folder}/{entry['name']}",
        has_units=not entry.get("one_unit"),
        tidy=_numbers_alone,
        domains=tuple(map(tuple, entry["pairs"])),
    )


def _series(entry: dict[str, Any]) -> Family:
    """The first period onto the middle one and the last."""
    file = f"series/{entry['name']}"
    last = data.table(file)["period"].max()
    return Family(
        file,
        has_units=not entry["one_unit"],
        tidy=lambda rows: rows.rename({"period": "domain"}),
        domains=tuple((0, period) for period in sorted({(last + 1) // 2, last})),
    )


def families(kind: str = "classes") -> dict[str, Family]:
    """Those with "classes", a "numeric" outcome, a rare one ("risks"), or periods ("series")."""
    if kind == "risks":
        return {
            family["name"]: _with_pairs("risks", family)
            for family in _listed("risks/families.json")
        }
    if kind == "series":
        return {family["name"]: _series(family) for family in _listed("series/series.json")}
    listed = (family for family in _listed("shifts/families.json") if family["task"] == kind)
    first = _FIRST_FAMILIES if kind == "classes" else _FIRST_NUMERIC_FAMILIES
    return first | {family["name"]: _with_pairs("shifts", family) for family in listed}


@dataclass(frozen=True)
class Task:
    """A pair in its own units, as polars-gsot gets it."""

    family: str
    raw: Pair
    has_units: bool

    def scaled(self, x: np.ndarray) -> np.ndarray:
        """As the learners and the baselines get it."""
        deviation = self.raw.xs.std(axis=0) if self.has_units else 1
        return (x - self.raw.xs.mean(axis=0)) / np.where(deviation > 0, deviation, 1)

    @property
    def pair(self) -> Pair:
        return replace(self.raw, xs=self.scaled(self.raw.xs), xt=self.scaled(self.raw.xt))


def tasks(kind: str, rows: int, is_quick: bool = False) -> list[Task]:
    """Every pair, cut to a seeded sample; or for a quick run, three small ones."""
    chosen = families(kind)
    if is_quick:
        chosen = dict(list(chosen.items())[-6:-3])
    return [
        Task(name, pair.sample(200 if is_quick else rows), family.has_units)
        for name, family in chosen.items()
        for pair in itertools.islice(family.pairs(), 1 if is_quick else None)
    ]
