"""The columns that shifted most: their values in the target, and in the source before and after."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from polars_gsot._display.plot_rows import SOURCE_COLOUR, TARGET_COLOUR, Array, Rows
from polars_gsot._display.summary import shorten
from polars_gsot._report import Report

_MOST_COLUMNS = 4
_MOST_BINS = 24
_SERIES: dict[str, dict[str, Any]] = {
    "target": {"color": TARGET_COLOUR, "fill": True},
    "source before": {"color": SOURCE_COLOUR, "fill": False, "ls": ":", "lw": 1.5},
    "source after": {"color": SOURCE_COLOUR, "fill": False, "lw": 1.2},
}


def most_shifted(rows: Rows, report: Report) -> list[int]:
    """Those that the report names. A stated problem names none, so its means are compared."""
    named = [rows.columns.index(name) for name in report.shifted_columns if name in rows.columns]
    if named:
        return named[:_MOST_COLUMNS]
    spreads = np.hypot(rows.before.std(axis=0), rows.target.std(axis=0)) + 1e-150
    shifts = abs(rows.before.mean(axis=0) - rows.target.mean(axis=0)) / spreads * (rows.gains > 0)
    return [int(k) for k in np.argsort(-shifts)[:_MOST_COLUMNS]]


def draw_columns(panels: Sequence[Axes], rows: Rows, columns: list[int]) -> None:
    """The source's rows are weighted by the class shares, so that only a drift shows."""
    masses = [np.ones(len(rows.target)), rows.masses, rows.masses]
    for panel, k in zip(panels, columns, strict=True):
        values = [table[:, k] for table in (rows.target, rows.before, rows.after)]
        # The solved rows have estimates in their gaps.
        is_flag = all(np.isin(column.round(9), [0, 1]).mean() > 0.9 for column in values[:2])
        is_flag = is_flag and max(abs(column).max() for column in values) < 1.5
        (_draw_shares if is_flag else _draw_histograms)(panel, values, masses)
        name = rows.columns[k]
        title = f"feature {name}" if name == str(k) else shorten(name, 26)
        panel.set_title(title, size="medium", parse_math=False)
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize="small")
    panels[0].set_ylabel("share of rows")
    panels[-1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _draw_shares(panel: Axes, values: list[Array], masses: list[Array]) -> None:
    for place, (name, style) in enumerate(_SERIES.items()):
        share = np.average(values[place], weights=masses[place])
        panel.bar(place, share, label=name, **style)
    panel.set_xticks([])
    panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _draw_histograms(panel: Axes, values: list[Array], masses: list[Array]) -> None:
    ends = np.array([np.quantile(column, [0.01, 0.99]) for column in values])
    low, middle, high = ends.min(), np.median(values[0]), ends.max()
    is_whole = all((abs(column - column.round()) < 1e-9).all() for column in values[:2])
    bins = int(np.clip(np.sqrt(min(map(len, values))), 5, _MOST_BINS))
    panel.xaxis.set_major_locator(MaxNLocator(4, integer=is_whole))
    if low > 0 and high > 30 * low and high - middle > 5 * (middle - low):
        edges = np.geomspace(low, high, bins + 1)
        panel.set_xscale("log")
    elif is_whole and high - low < 1e6:
        step = (high - low) // bins + 1
        edges = np.floor(low) - 0.5 + step * np.arange((high - low) // step + 3)
    else:
        edges = np.linspace(low, max(high, low + 1e-9 * abs(low) + 1e-150), bins + 1)
    for (name, style), column, weights in zip(_SERIES.items(), values, masses, strict=True):
        shares = np.histogram(column, edges, weights=weights / weights.sum())[0]
        panel.stairs(shares, edges, label=name, **style)
    panel.set_yticks([])
