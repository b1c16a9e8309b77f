"""A picture of a model: the domains before and after, the plan, and the convergence."""

from __future__ import annotations

import json
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from polars_gsot._native import NativeModel
from polars_gsot._report import Report
from polars_gsot._summary import result, shorten

Array = NDArray[Any]

_MOST_POINTS = 2_500
_MOST_PIXELS = 250
_MOST_NAMED_CLASSES = 12
_TARGET_COLOUR = "0.72"


def figure(
    model: NativeModel, labels: pl.Series, plan: pl.DataFrame, history: pl.DataFrame, report: Report
) -> Figure:
    description, columns = model.parts()
    constants = json.loads(description)["constants"]
    arrays = {column.name: column.to_numpy() for column in columns}
    # The target's gains undo differences in units, if the model was standardised.
    gain = np.array(constants["geometry"]["frames"][1]["gain"])
    source, moved, target = (
        arrays[name].reshape(-1, len(gain)) * gain for name in ("before", "after", "target_points")
    )
    sizes = arrays["class_sizes"].astype(int)
    classes = np.repeat(np.arange(len(sizes)), sizes)
    unnamed = "source" if len(sizes) == 1 else "cluster {}"
    names = [
        shorten(labels[k], 18) if len(labels) else unnamed.format(k + 1)
        for k in constants["labels"]
    ]

    picture = plt.figure(figsize=(10, 8.8), layout="constrained")
    picture.supxlabel(result(report), x=0.01, ha="left", size="medium", parse_math=False)
    (before, after), (flows, convergence) = picture.subplots(2, 2)
    _draw_domains(before, after, source, moved, target, classes, names)
    _draw_plan(flows, plan, arrays["source_rows"], arrays["target_rows"], classes, names)
    _draw_convergence(convergence, history, report)
    if "inline" in mpl.get_backend():
        plt.close(picture)  # or a notebook would show it twice
    return picture


def _draw_domains(
    before: Axes,
    after: Axes,
    source: Array,
    moved: Array,
    target: Array,
    classes: Array,
    names: list[str],
) -> None:
    random = np.random.default_rng(0)
    rows = random.permutation(len(source))[:_MOST_POINTS]
    source, moved, target = source[rows], moved[rows], random.permutation(target)[:_MOST_POINTS]
    centre, axes = _principal_axes(np.vstack([source, target]))
    count = len(names)
    palette = mpl.colormaps["tab10" if count <= 10 else "turbo"]
    colours = palette(np.arange(count) if count <= 10 else np.linspace(0, 1, count))
    colours[colours[:, :3].std(axis=1) == 0, :3] = 0  # grey is the target's
    style: dict[str, Any] = {"s": np.clip(6_000 / len(rows), 4, 22), "lw": 0, "alpha": 0.8}
    for panel, points, title in ((before, source, "Before"), (after, moved, "After")):
        panel.scatter(*((target - centre) @ axes).T, color=_TARGET_COLOUR, **style)
        panel.scatter(*((points - centre) @ axes).T, color=colours[classes[rows]], **style)
        panel.set(title=title, xticks=[], yticks=[], xlabel="first principal axis")
    before.set_ylabel("second principal axis")
    limits = np.vstack([before.viewLim.get_points(), after.viewLim.get_points()])
    for panel in (before, after):
        panel.set_xlim(limits[:, 0].min(), limits[:, 0].max())
        panel.set_ylim(limits[:, 1].min(), limits[:, 1].max())

    entries = [("target", _TARGET_COLOUR)]
    if count <= _MOST_NAMED_CLASSES:
        entries += zip(names, colours, strict=True)
    else:
        entries.append((f"source, {count:,} classes", colours[count // 3]))
    legend = after.legend(
        [Line2D([], [], marker="o", ls="", color=colour) for _, colour in entries],
        [name for name, _ in entries],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _principal_axes(points: Array) -> tuple[Array, Array]:
    """The mean and the first two principal axes, by subspace iteration."""
    centre = points.mean(axis=0)
    centred = points - centre
    axes = np.random.default_rng(0).normal(size=(points.shape[1], 8))
    for _ in range(8):
        axes = np.linalg.qr(centred.T @ (centred @ axes))[0]
    axes = axes @ np.linalg.svd(centred @ axes, full_matrices=False)[2].T
    return centre, np.pad(axes, ((0, 0), (0, 1)))[:, :2]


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
    if len(names) <= _MOST_NAMED_CLASSES:
        sizes = np.bincount(classes)
        panel.set_yticks(sizes.cumsum() - sizes / 2, names, parse_math=False)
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
