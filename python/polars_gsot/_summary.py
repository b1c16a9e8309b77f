"""A few lines about a solution, for terminals and notebooks."""

from collections.abc import Sequence
from html import escape

import polars as pl

from polars_gsot._report import Report

_MOST_ITEMS = 8
_MOST_CHARACTERS = 40


def facts(report: Report, source_rows: int, target_rows: int) -> dict[str, str]:
    shares = [f"{shorten(label)} {share:.0%}" for label, share in report.class_shares.items()]
    return {
        "status": f"{report.status} after {report.iterations:,} iterations of {report.solver}, "
        f"in {report.seconds:.3g} s",
        "certificate": f"marginal error {report.marginal_error:.1e}, "
        f"duality gap {report.duality_gap:.1e}",
        "objective": f"{report.objective:.6g}",
        "plan": f"{source_rows:,} × {target_rows:,}, with {report.nonzeros:,} nonzeros",
        "classes": _listed(shares),
    }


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
