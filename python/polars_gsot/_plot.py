"""A picture of a model: both tables before and after, the columns that shifted, and the plan."""

from __future__ import annotations

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from polars_gsot._native import NativeModel
from polars_gsot._plot_columns import draw_columns, most_shifted
from polars_gsot._plot_rows import MOST_NAMED_CLASSES, Array, Rows, draw_tables
from polars_gsot._report import Report
from polars_gsot._summary import result

_MOST_PIXELS = 250


def figure(
    model: NativeModel, labels: pl.Series, plan: pl.DataFrame, history: pl.DataFrame, report: Report
) -> Figure:
    rows = Rows.of(model, labels)
    picture = plt.figure(figsize=(10, 10), layout="constrained")
    picture.suptitle(result(report), x=0.01, ha="left", wrap=True, parse_math=False)
    grid = picture.add_gridspec(3, 1, height_ratios=[4, 1.9, 2.4])
    top, middle, bottom = grid[0], grid[1], grid[2]
    before, after = top.subgridspec(1, 2).subplots(squeeze=False)[0]
    flows, convergence = bottom.subgridspec(1, 2).subplots(squeeze=False)[0]
    draw_tables(before, after, rows)
    _draw_plan(flows, plan, *rows.positions, rows.classes, rows.class_names)
    _draw_convergence(convergence, history, report)
    columns = most_shifted(rows, report)
    draw_columns(middle.subgridspec(1, len(columns)).subplots(squeeze=False)[0], rows, columns)
    if "inline" in mpl.get_backend():
        plt.close(picture)  # or a notebook would show it twice
    return picture


def _draw_plan(
    panel: Axes,
    plan: pl.DataFrame,
    source_rows: Array,
    target_rows: Array,
    classes: Array,
    names: list[str],
) -> None:
    """Source rows by class, and target rows by the class that they draw on most."""
    m, n = len(source_rows), len(target_rows)
    position = np.zeros(source_rows.max() + 1, dtype=int)
    position[source_rows] = np.arange(m)
    i = position[plan["i"].to_numpy()]
    j, weight = plan["j"].to_numpy(), plan["weight"].to_numpy()
    flows = plan.with_columns(source_class=classes[i]).group_by("j", "source_class").sum()
    leading = flows.sort("weight", "source_class").unique("j", keep="last")
    rank = np.zeros(target_rows.max() + 1, dtype=int)
    rank[leading.sort("source_class", "weight", "j")["j"].to_numpy()] = np.arange(n)

    height, width = min(m, _MOST_PIXELS), min(n, _MOST_PIXELS)
    pixels = (i * height // m) * width + rank[j] * width // n
    image = np.bincount(pixels, weight, height * width).reshape(height, width)
    norm = PowerNorm(0.6, vmin=0, vmax=np.quantile(image[image > 0], 0.98))
    panel.imshow(
        image, cmap="Blues", norm=norm, aspect="auto", extent=(0, n, m, 0), interpolation="nearest"
    )
    panel.set(title="Plan", xlabel="target rows, by leading class", ylabel="source rows, by class")
    if len(names) <= MOST_NAMED_CLASSES:
        sizes = np.bincount(classes)
        shown = np.flatnonzero(sizes > m / 25)
        middles = (sizes.cumsum() - sizes / 2)[shown]
        panel.set_yticks(middles, [names[k] for k in shown], size="small", parse_math=False)
        panel.hlines(sizes.cumsum()[:-1], 0, n, color="0.8", lw=0.5)


def _draw_convergence(panel: Axes, history: pl.DataFrame, report: Report) -> None:
    errors = history["marginal_error"].to_list() or [report.marginal_error]
    first = min(report.iterations, 1)
    marker = "o" if len(errors) <= 50 else ""
    panel.semilogy(np.arange(len(errors)) + first, np.maximum(errors, 1e-17), marker=marker)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.grid(color="0.9")
    panel.set(
        title=f"Convergence ({report.solver}: {report.status})",
        xlabel="iteration",
        ylabel="marginal error",
    )
