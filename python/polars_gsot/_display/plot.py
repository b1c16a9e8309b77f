"""A picture of a model: the tables, each class, the columns that shifted, the plan, the doubt."""

from __future__ import annotations

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from polars_gsot._display.plot_columns import draw_columns, most_shifted
from polars_gsot._display.plot_rows import (
    MOST_NAMED_CLASSES,
    TARGET_COLOUR,
    Rows,
    draw_class,
    draw_tables,
    views,
)
from polars_gsot._display.summary import Shares, doubt, percent, result
from polars_gsot._native import NativeModel
from polars_gsot._report import Report

_MOST_PIXELS = 250
_CLASSES_IN_A_ROW, _MOST_CLASSES = 5, 10
_EXPLANATIONS = {"no_drift": "no drift", "drift": "drift", "drift_and_shares": "drift and new mix"}


def figure(
    model: NativeModel, labels: pl.Series, plan: pl.DataFrame, report: Report, of_source: Shares
) -> Figure:
    rows = Rows.of(model, labels)
    both, largest = views(rows), np.argsort(-np.bincount(rows.classes), kind="stable")
    shown = [k for k in sorted(largest[:_MOST_CLASSES]) if (rows.classes == k).any()]
    lines = -(-len(shown) // _CLASSES_IN_A_ROW)
    heights = [3.6, 1.9 * lines, 1.7, 2.4]
    picture = plt.figure(figsize=(10, sum(heights) + 2), layout="constrained")
    title = f"{result(report)} {doubt(report, rows.is_numeric)}"
    picture.suptitle(title, x=0.01, ha="left", wrap=True, parse_math=False)
    grid = picture.add_gridspec(4, 1, height_ratios=heights)
    draw_tables(grid[0].subgridspec(1, 2).subplots(squeeze=False)[0], both, rows)
    flows, doubts = grid[3].subgridspec(1, 2).subplots(squeeze=False)[0]
    _draw_plan(flows, plan, rows)
    _draw_doubt(doubts, rows, report)
    columns = most_shifted(rows, report)
    draw_columns(grid[2].subgridspec(1, len(columns)).subplots(squeeze=False)[0], rows, columns)

    cells = grid[1].subgridspec(lines, max(3, -(-len(shown) // lines)))
    shares = list(of_source.values()), list(report.class_shares.values())
    for place, k in enumerate(shown):
        panel = picture.add_subplot(cells[place])
        draw_class(panel, both, rows, k)
        change = f"\n{percent(shares[0][k])} → {percent(shares[1][k])} of rows" if of_source else ""
        panel.set_title(rows.class_names[k] + change, size="medium", parse_math=False)
    if "inline" in mpl.get_backend():
        plt.close(picture)  # or a notebook would show it twice
    return picture


def _draw_plan(panel: Axes, plan: pl.DataFrame, rows: Rows) -> None:
    """Both tables' rows by class, and each link in the colour of its source row."""
    m, n = len(rows.before), len(rows.target)
    orders = (
        np.argsort(rows.classes, kind="stable"),
        np.lexsort((-rows.confidences, rows.target_classes)),
    )
    places = [np.zeros(side.max() + 1, dtype=int) for side in rows.positions]
    for place, positions, order in zip(places, rows.positions, orders, strict=True):
        place[positions[order]] = np.arange(len(order))
    i, j = (place[plan[name].to_numpy()] for place, name in zip(places, "ij", strict=True))

    height, width = min(m, _MOST_PIXELS), min(n, _MOST_PIXELS)
    pixels = (i * height // m) * width + j * width // n
    masses = np.bincount(pixels, plan["weight"].to_numpy(), height * width).reshape(height, width)
    classes = rows.classes[orders[0]][-(-np.arange(height) * m // height)]
    image = np.repeat(rows.colours[classes][:, None], width, axis=1)
    image[..., 3] = np.minimum(masses / np.quantile(masses[masses > 0], 0.9), 1) ** 0.6
    panel.imshow(image, aspect="auto", extent=(0, n, m, 0), interpolation="nearest")
    panel.set(
        title="Plan", xlabel="target rows, by likeliest class", ylabel="source rows, by class"
    )
    if len(rows.class_names) <= MOST_NAMED_CLASSES:
        sizes = np.bincount(rows.classes)
        named = np.flatnonzero(sizes > m / 25)
        middles, names = (sizes.cumsum() - sizes / 2)[named], [rows.class_names[k] for k in named]
        panel.set_yticks(middles, names, size="small", parse_math=False)


def _draw_doubt(panel: Axes, rows: Rows, report: Report) -> None:
    """How sure each target row's class is, and how far each explanation is believed."""
    counts, edges = np.histogram(rows.confidences.clip(0, 1), 20, (0, 1))
    panel.stairs(counts / counts.sum(), edges, color=TARGET_COLOUR, fill=True)
    panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    kind = "range of outcomes" if rows.is_numeric else "class"
    panel.set(title="Doubt", xlim=(0, 1), ylabel="target rows")
    panel.set_xlabel(f"probability of the likeliest {kind}")
    panel.spines[["top", "right"]].set_visible(False)
    beliefs = [
        f"{weight:4.0%}  {_EXPLANATIONS[name]}" for name, weight in report.explanations.items()
    ]
    if beliefs:
        text = "\n".join(["belief in", *beliefs])
        panel.text(0.03, 0.97, text, transform=panel.transAxes, va="top", family="monospace")
