"""A few lines about a solution, for terminals and notebooks."""

from collections.abc import Sequence
from html import escape

import polars as pl

from polars_gsot._report import Report

_MOST_ITEMS = 8
_MOST_CHARACTERS = 40
_REASONS = {
    "given": "as given",
    "drift": "the classes have drifted",
    "no_shift": "no shift, class shares aside",
    "small_shift": "a small shift, and the classes overlap",
    "categories": "mostly categories, which do not drift",
    "unexplained": "no drift explains the target",
}


def facts(report: Report, heights: Sequence[int]) -> dict[str, str]:
    shares = [f"{shorten(label)} {share:.0%}" for label, share in report.class_shares.items()]
    rows = [
        f"{used:,} of {height:,} in the {side}" + (f" ({skipped:,} skipped)" if skipped else "")
        for side, used, height, skipped in zip(
            ("source", "target"),
            (report.source_rows, report.target_rows),
            heights,
            (report.source_skipped, report.target_skipped),
            strict=True,
        )
    ]
    lines = {
        "status": f"{report.status} after {report.iterations:,} iterations of {report.solver}, "
        f"in {report.seconds:.3g} s",
        "certificate": f"marginal error {report.marginal_error:.1e}, "
        f"duality gap {report.duality_gap:.1e}",
        "objective": f"{report.objective:.6g}",
        "plan": f"{report.source_rows:,} × {report.target_rows:,}, "
        f"with {report.nonzeros:,} nonzeros",
        "rows used": ""
        if [report.source_rows, report.target_rows] == list(heights)
        else ", ".join(rows),
        "classes": _listed(shares),
    }
    return {name: value for name, value in lines.items() if value}


def choices(report: Report) -> dict[str, str]:
    lines = {
        "strength": f"{report.strength:.2g}: {_REASONS.get(report.reason, report.reason)}",
        "choices": f"standardize={report.standardize}, match_values={report.match_values}, "
        f"unmatched={report.unmatched:.2g}",
    }
    if report.shift_before is not None and report.shift_after is not None:
        lines["shift"] = f"{report.shift_before:.2f} before, {report.shift_after:.2f} after"
    if report.shifted_columns and report.reason != "no_shift":
        columns = [
            f"{shorten(name, 20)} {size:.2f}" for name, size in report.shifted_columns.items()
        ]
        lines["most in"] = f"{_listed(columns)} (deviations)"
    return lines


def features(column: pl.Series) -> str:
    if column.dtype == pl.Struct:
        return _listed([shorten(name) for name in column.struct.fields])
    return f"{shorten(column.name)}: {column.dtype}"


def text(title: str, lines: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {name:<12}{value}" for name, value in lines.items())])


def html(title: str, lines: dict[str, str]) -> str:
    left = 'style="text-align: left"'
    rows = (
        f"<tr><th {left}>{name}</th><td {left}>{escape(value)}</td></tr>"
        for name, value in lines.items()
    )
    return f"<table><caption {left}>polars-gsot {title}</caption>{''.join(rows)}</table>"


def shorten(value: object, most: int = _MOST_CHARACTERS) -> str:
    name = str(value)
    return name if len(name) <= most else name[: most - 1] + "…"


def _listed(items: Sequence[str]) -> str:
    more = f", … ({len(items):,} in all)" if len(items) > _MOST_ITEMS else ""
    return ", ".join(items[:_MOST_ITEMS]) + more
