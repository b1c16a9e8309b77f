"""The solved rows, and their scatter plots on axes that no outlier or long tail can take over."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from polars_gsot._native import NativeModel
from polars_gsot._summary import shorten

Array = NDArray[Any]

MOST_NAMED_CLASSES = 12
TARGET_COLOUR = "0.75"
_MOST_POINTS = 2_500
# Columns with fewer values would stack the rows on a few spots.
_FEW_VALUES = 10


@dataclass(frozen=True)
class Rows:
    """The source's rows stand by class, and each category of a text is a column."""

    before: Array
    after: Array
    target: Array
    columns: list[str]
    gains: Array
    classes: Array
    masses: Array
    class_names: list[str]
    is_numeric: bool
    positions: tuple[Array, Array]

    @classmethod
    def of(cls, model: NativeModel, labels: pl.Series) -> Rows:
        description, columns = model.parts()
        constants = json.loads(description)["constants"]
        arrays = {column.name: column.to_numpy() for column in columns}
        width, sizes = len(arrays["names"]), arrays["class_sizes"].astype(int)
        features, is_numeric = model.empty_features(), model.classes().dtype == pl.Float64
        if is_numeric:
            names = [f"from {_rounded(start)}" for start in labels]
        else:
            names = [shorten(label, 18) for label in labels]
        unnamed = "source" if len(sizes) == 1 else "cluster {}"
        return cls(
            before=arrays["before"].reshape(-1, width),
            after=arrays["after"].reshape(-1, width),
            target=arrays["target_points"].reshape(-1, width),
            columns=[features.name] if features.dtype.is_numeric() else list(arrays["names"]),
            gains=np.array(constants["geometry"]["frames"][1]["gain"]),
            classes=np.repeat(np.arange(len(sizes)), sizes),
            masses=np.repeat(constants["row_masses"], sizes),
            class_names=[names[k] if names else unnamed.format(k + 1) for k in constants["labels"]],
            is_numeric=is_numeric,
            positions=(arrays["source_rows"], arrays["target_rows"]),
        )


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def draw_tables(before: Axes, after: Axes, rows: Rows) -> None:
    random, colours = np.random.default_rng(0), _colours(rows)
    shown = random.permutation(len(rows.before))[:_MOST_POINTS]
    tables = [rows.before[shown], rows.after[shown], random.permutation(rows.target)[:_MOST_POINTS]]
    source, moved, target = _placed(tables, rows.gains)
    limits = _limits(source, moved, target)
    views = [("Before", source, target, limits), ("After", moved, target, limits)]
    if (np.ptp(_limits(moved, target), axis=0) < np.ptp(limits, axis=0) / 3).any():
        moved, target = _placed(tables[1:], rows.gains)
        views[1] = ("After (on its own axes)", moved, target, _limits(moved, target))

    size = np.clip(6_000 / max(len(source), len(target)), 5, 22)
    for panel, (title, points, others, (low, high)) in zip((before, after), views, strict=True):
        is_stacked = len(np.unique(others.round(9), axis=0)) < len(others) / 2
        jitter = 0.012 * (high - low) * is_stacked
        for own, colour in ((others, TARGET_COLOUR), (points, colours[rows.classes[shown]])):
            x, y = (own + jitter * random.normal(size=own.shape)).T
            panel.scatter(x, y, s=size, color=colour, lw=0, alpha=0.75)
        panel.set(title=title, xlim=(low[0], high[0]), ylim=(low[1], high[1]), xticks=[], yticks=[])
        panel.set_xlabel("first principal axis" + (", with jitter" if is_stacked else ""))
    before.set_ylabel("second principal axis")
    _draw_legend(after, rows, colours)


def _placed(tables: list[Array], gains: Array) -> list[Array]:
    """On the principal axes of the first table and the last, with long tails drawn in."""
    both = np.vstack([tables[0], tables[-1]])
    middle, values = np.median(both, axis=0), np.diff(np.sort(both, axis=0), axis=0) != 0
    deviations = abs(both - middle)
    usual = np.quantile(deviations, 0.9, axis=0)
    is_rich = (values.sum(axis=0) >= _FEW_VALUES) & (usual * gains > 0)
    usual = np.where(usual > 0, usual, deviations.max(axis=0) + 1e-300)
    # Columns keep the sizes that they have in the cost, but none may outweigh most of the others.
    sizes = usual * gains * (is_rich if is_rich.sum() >= 2 else 1)
    if sizes.any():
        sizes = np.minimum(sizes, 3 * np.quantile(sizes[sizes > 0], 0.75))
    tables = [np.arcsinh((own - middle) / usual) * sizes for own in tables]
    centre, axes = _principal_axes(np.vstack([tables[0], tables[-1]]))
    return [(own - centre) @ axes for own in tables]


def _principal_axes(points: Array) -> tuple[Array, Array]:
    """The mean and the first two principal axes, by subspace iteration."""
    centre = points.mean(axis=0)
    centred = points - centre
    axes = np.random.default_rng(0).normal(size=(points.shape[1], 8))
    for _ in range(8):
        axes = np.linalg.qr(centred.T @ (centred @ axes))[0]
    axes = axes @ np.linalg.svd(centred @ axes, full_matrices=False)[2].T
    return centre, np.pad(axes, ((0, 0), (0, 1)))[:, :2]


def _limits(*tables: Array) -> Array:
    """The lower and the upper corner, which leave out the farthest rows of each table."""
    ends = np.vstack([np.quantile(own, [0.003, 0.997], axis=0) for own in tables])
    margin = 0.07 * np.ptp(ends, axis=0)
    margin[margin == 0] = 1
    return np.array([ends.min(axis=0) - margin, ends.max(axis=0) + margin])


def _colours(rows: Rows) -> Array:
    count = len(rows.class_names)
    if rows.is_numeric or count > 10:
        palette = mpl.colormaps["viridis" if rows.is_numeric else "turbo"]
        return np.array(palette(np.linspace(0, 0.95, count)))
    colours = np.array(mpl.colormaps["tab10"](np.arange(count)))
    colours[colours[:, :3].std(axis=1) == 0, :3] = 0  # grey is the target's
    return colours


def _draw_legend(panel: Axes, rows: Rows, colours: Array) -> None:
    entries: list[tuple[str, Any]] = list(zip(rows.class_names, colours, strict=True))
    if len(entries) > MOST_NAMED_CLASSES:
        entries = [(f"source, {len(entries):,} classes", colours[len(entries) // 3])]
    if rows.is_numeric:
        entries = [(f"outcome {name}", colour) for name, colour in reversed(entries)]
    entries.insert(0, ("target", TARGET_COLOUR))
    legend = panel.legend(
        [Line2D([], [], marker="o", ls="", color=colour) for _, colour in entries],
        [name for name, _ in entries],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
