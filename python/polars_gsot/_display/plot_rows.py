"""The solved rows, and their scatter plots on axes that no outlier or long tail can take over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from polars_gsot._display.summary import shorten
from polars_gsot._native import NativeModel

Array = NDArray[Any]

# Grey is the target, black the whole source, and each other colour one of its classes.
TARGET_COLOUR, SOURCE_COLOUR = "0.75", "black"
MOST_NAMED_CLASSES = 12
_MOST_POINTS = 2_500
# Columns with fewer values would stack the rows on a few spots.
_FEW_VALUES = 10


@dataclass(frozen=True)
class Rows:
    """Each category of a text is a column."""

    before: Array
    after: Array
    target: Array
    columns: list[str]
    gains: Array
    classes: Array
    masses: Array
    target_classes: Array
    confidences: Array
    class_names: list[str]
    is_numeric: bool
    positions: tuple[Array, Array]

    @classmethod
    def of(cls, model: NativeModel, labels: pl.Series) -> Rows:
        arrays = {column.name: column.to_numpy() for column in model.picture()}
        width, classes = len(arrays["names"]), arrays["source_classes"].astype(int)
        features, is_numeric = model.empty_features(), model.classes().dtype == pl.Float64
        if is_numeric:
            names = [f"from {_rounded(start)}" for start in labels]
        elif labels.is_empty():
            count = max(classes.max(), arrays["target_classes"].max()) + 1
            names = [f"cluster {k + 1}" for k in range(count)] if count > 1 else ["source"]
        else:
            names = [shorten(label, 18) for label in labels]
        return cls(
            before=arrays["before"].reshape(-1, width),
            after=arrays["after"].reshape(-1, width),
            target=arrays["target"].reshape(-1, width),
            columns=[features.name] if features.dtype.is_numeric() else list(arrays["names"]),
            gains=arrays["gains"],
            classes=classes,
            masses=arrays["weights"],
            target_classes=arrays["target_classes"].astype(int),
            confidences=arrays["confidences"],
            class_names=names,
            is_numeric=is_numeric,
            positions=(arrays["source_rows"], arrays["target_rows"]),
        )

    @property
    def colours(self) -> Array:
        count = len(self.class_names)
        distinct = [
            colour for colour in mpl.colormaps["tab10"](np.arange(10)) if np.ptp(colour[:3]) > 0
        ]
        if self.is_numeric or count > len(distinct):
            palette = mpl.colormaps["viridis" if self.is_numeric else "turbo"]
            return np.array(palette(np.linspace(0.1, 0.92, count)))
        return np.array(distinct[:count])


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


@dataclass(frozen=True)
class View:
    """Some rows of the source, and of the target, on two axes."""

    source: Array
    classes: Array
    target: Array
    limits: Array
    is_jittered: bool

    @classmethod
    def of(cls, source: Array, classes: Array, target: Array, limits: Array) -> View:
        is_stacked = len(np.unique(target.round(9), axis=0)) < len(target) / 2
        random, jitter = np.random.default_rng(0), 0.012 * np.ptp(limits, axis=0) * is_stacked
        source, target = (
            table + jitter * random.normal(size=table.shape) for table in (source, target)
        )
        return cls(source, classes, target, limits, is_stacked)

    def draw(self, panel: Axes, colours: Array, only: int | None = None) -> None:
        size = np.clip(6_000 / max(len(self.source), len(self.target)), 5, 22)
        size = size if only is None else size / 2.5
        shown = slice(None) if only is None else self.classes == only
        layers = (self.target, TARGET_COLOUR), (self.source[shown], colours[self.classes[shown]])
        for points, colour in layers:
            panel.scatter(points[:, 0], points[:, 1], s=size, color=colour, lw=0, alpha=0.75)
        panel.set(xlim=self.limits[:, 0], ylim=self.limits[:, 1], xticks=[], yticks=[])


def views(rows: Rows) -> tuple[View, View]:
    """Before and after, on the same axes unless the target would be a dot on those."""
    random = np.random.default_rng(0)
    shown = random.permutation(len(rows.before))[:_MOST_POINTS]
    tables = [rows.before[shown], rows.after[shown], random.permutation(rows.target)[:_MOST_POINTS]]
    source, moved, target = _placed(tables, rows.gains)
    limits = _limits(source, moved, target)
    before = View.of(source, rows.classes[shown], target, limits)
    if (np.ptp(_limits(moved, target), axis=0) < np.ptp(limits, axis=0) / 3).any():
        moved, target = _placed(tables[1:], rows.gains)
        limits = _limits(moved, target)
    return before, View.of(moved, rows.classes[shown], target, limits)


def draw_tables(panels: Sequence[Axes], both: tuple[View, View], rows: Rows) -> None:
    titles = "Before", "After" if both[0].limits is both[1].limits else "After (on its own axes)"
    for panel, view, title in zip(panels, both, titles, strict=True):
        view.draw(panel, rows.colours)
        panel.set_title(title)
        panel.set_xlabel("first principal axis" + (", with jitter" if view.is_jittered else ""))
    panels[0].set_ylabel("second principal axis")
    _draw_legend(panels[1], rows, rows.colours)


def draw_class(panel: Axes, both: tuple[View, View], rows: Rows, k: int) -> None:
    """One moved class on the target. Among all the others, it would hide what it misses."""
    before, after = both
    after.draw(panel, rows.colours, only=k)
    if before.limits is after.limits and (before.classes == k).any():
        start, end = (np.median(view.source[view.classes == k], axis=0) for view in both)
        arrow = {"arrowstyle": "->", "color": SOURCE_COLOUR, "shrinkA": 0, "shrinkB": 0}
        panel.annotate("", tuple(end), tuple(start), arrowprops=arrow)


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
    tables = [np.arcsinh((table - middle) / usual) * sizes for table in tables]
    centre, axes = _principal_axes(np.vstack([tables[0], tables[-1]]))
    return [(table - centre) @ axes for table in tables]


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
    ends = np.vstack([np.quantile(table, [0.003, 0.997], axis=0) for table in tables])
    margin = 0.07 * np.ptp(ends, axis=0)
    margin[margin == 0] = 1
    return np.array([ends.min(axis=0) - margin, ends.max(axis=0) + margin])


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
