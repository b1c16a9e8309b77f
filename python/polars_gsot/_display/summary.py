"""What a fit did, in plain sentences, for terminals and notebooks."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import polars as pl

from polars_gsot._report import Report

Paragraphs = dict[str, str]
Shares = Mapping[Any, float]

_MOST_ITEMS = 8
_MOST_CHARACTERS = 40
_WIDTH = 96
# With more doubt than this, the choice among the explanations matters to the result.
_REAL_DOUBT = 0.1
_NOT_MOVED = {
    "given": "No row was moved, as strength=0 asks.",
    "no_shift": "The tables differ by no more than their class shares and chance, so no row was "
    "moved.",
    "small_shift": "Other rows, measured alike, explain the shift better than a drift does, so no "
    "row was moved.",
    "categories": "The tables hold different rows, but they seem to be measured alike, so no row "
    "was moved.",
    "unexplained": "No drift of the source's classes looks like the target, so no row was moved.",
    "too_few_rows": "There are too few rows to tell a shift from chance, so no row was moved.",
}


def of_model(
    report: Report, heights: Sequence[int], features: pl.Series, source_shares: Shares | None
) -> Paragraphs:
    """A numeric outcome has no `source_shares`."""
    return {
        "Result": result(report),
        "Doubt": doubt(report, source_shares is None),
        "Next": _advice(report),
        "Shift": _shift(report, features.dtype == pl.Struct),
        "Classes": "" if source_shares is None else _shares(report, source_shares),
        "Columns": _columns(report, features),
        "Rows": _rows(report, heights),
        "Solver": _solver(report),
    }


def of_solution(report: Report, heights: Sequence[int]) -> Paragraphs:
    return {
        "Result": f"The plan links {heights[0]:,} source rows with {heights[1]:,} target rows, "
        f"and its objective is {report.objective:.6g}.",
        "Classes": _shares(report, {}),
        "Solver": _solver(report),
    }


def of_batches(
    effects: pl.DataFrame,
    batch: list[str],
    features: list[str] | None,
    covariates: list[str] | None,
) -> Paragraphs:
    named = effects.drop_nulls("batch")
    moves = (
        f"{_quoted(name)} by {moved:.2f}"
        for name, moved in named.sort("moved", descending=True)["batch", "moved"].rows()
    )
    before, after = effects["mixing_before", "mixing_after"].fill_nan(1).mean().row(0)
    columns = f"The features are {_listed(map(_quoted, features))}." if features else ""
    if covariates:
        columns += f" The effects of {_listed(map(_quoted, covariates))} are kept."
    return {
        "Batches": f"It corrects {len(named):,} batches of {_listed(map(_quoted, batch))}, and was "
        f"fitted to {effects['rows'].sum():,} rows.",
        "Result": "Where 1 is how far a row lies from the middle of its batch, it moves "
        f"{_listed(moves)}. From 0 (apart) to 1 (as by chance), the mixing was {before:.2f} and "
        f"is {after:.2f} now.",
        "Next": "Correct these rows or later ones with .gsot.harmonize(batch, model=...).",
        "Columns": columns.strip(),
    }


def result(report: Report) -> str:
    if report.strength == 0:
        return _NOT_MOVED.get(report.reason, _NOT_MOVED["given"])
    way = "onto" if report.strength > 0.995 else f"{report.strength:.0%} of the way to"
    cause = {
        "given": "As the options ask,",
        "labels": "The target's labels show a drift that its features alone do not, so",
        "small_shift": "Other rows, measured alike, may explain much of the shift, so",
    }.get(report.reason, "The target has drifted, so")
    return f"{cause} the source's rows were moved {way} the target."


def doubt(report: Report, is_numeric: bool) -> str:
    if report.doubt is None or report.strength == 0:
        return ""
    if is_numeric:
        cause = "A drift and a change in the outcome itself look alike, so the"
        return (
            f"{cause if report.doubt >= _REAL_DOUBT else 'The'} target's mean outcome is unsure "
            f"by about {report.doubt:.1f} standard deviations."
        )
    if sum(weight > 0 for weight in report.explanations.values()) < 2:
        return (
            "Only one of the explanations that were tried fits the target, so there was no second "
            "opinion on its rows' classes."
        )
    if report.doubt < _REAL_DOUBT:
        return (
            "The plausible explanations of the target agree on the class of "
            f"{1 - report.doubt:.0%} of its rows."
        )
    drift, mix = (report.explanations.get(name, 0) for name in ("drift", "drift_and_shares"))
    rival = "A change of mix" if mix >= report.explanations.get("no_drift", 0) else "No change"
    balance = (
        f"{rival} and a drift explain the target about equally well"
        if 0.2 < drift < 0.8
        else "Several explanations fit the target"
    )
    return f"{balance}, and they disagree on the class of about {report.doubt:.0%} of its rows."


def _advice(report: Report) -> str:
    if report.strength == 0:
        if report.reason == "no_shift" and report.class_shares:
            return "Train on the source as it is, with sample_weight=model.weights."
        return "Use the source as it is, or pass strength=1 to move it anyway."
    if not report.class_shares:
        return "Use model.transported in place of the source's features."
    train = "Train on model.transported, and predict on the target as it is."
    if (report.doubt or 0) >= _REAL_DOUBT:
        return (
            f"{train} To settle the doubt, label the target rows of model.suggest(30), and fit "
            "again with target_label."
        )
    return f"{train} With a few labelled target rows, gsot.check tells whether that helps."


def _shift(report: Report, has_names: bool) -> str:
    if report.shift_before is None or report.reason in ("no_shift", "too_few_rows", "labels"):
        return ""
    has_moved = report.strength > 0 and report.shift_after is not None
    after = f" and is {report.shift_after:.2f} now" if has_moved else ""
    text = f"From 0 (alike) to 1 (far apart), the shift was {report.shift_before:.2f}{after}."
    columns = [
        f"{_quoted(name) if has_names else f'feature {name}'} by {size:.2g}"
        for name, size in report.shifted_columns.items()
    ]
    if columns:
        text += f" The largest shifts, in standard deviations, were of {_listed(columns)}."
    return text


def _shares(report: Report, of_source: Shares) -> str:
    ranked = sorted(report.class_shares.items(), key=lambda item: -item[1])
    shares = [
        f"{percent(share)} to class {_quoted(label)}"
        + (f" ({percent(of_source[label])} of the source)" if of_source else "")
        for label, share in ranked
    ]
    return f"The plan gives {_listed(shares)}." if shares else ""


def percent(share: float) -> str:
    """A rare class is not rounded away."""
    return f"{share:.1%}" if 0 < min(share, 1 - share) < 0.095 else f"{share:.0%}"


def _columns(report: Report, features: pl.Series) -> str:
    if features.dtype == pl.Struct:
        text = f"The features are {_listed(map(_quoted, features.struct.fields))}."
    else:
        text = f"The features are in {_quoted(features.name)}, of type {features.dtype}."
    if report.standardize:
        text += " They were compared in their standard deviations."
    if report.kept_columns:
        text += (
            " Columns that name, order or divide the rows, or that the target lacks, are no "
            "evidence of drift and were left unchanged: "
            f"{_listed(map(_quoted, report.kept_columns))}."
        )
    return text


def _rows(report: Report, heights: Sequence[int]) -> str:
    text = f"The source has {heights[0]:,} rows and the target {heights[1]:,}."
    skipped = report.source_skipped, report.target_skipped
    if any(skipped):
        text += f" {skipped[0]:,} and {skipped[1]:,} of them were skipped for missing values."
    if report.source_rows + report.target_rows + sum(skipped) < sum(heights):
        text += (
            f" The plan is between samples of {report.source_rows:,} and {report.target_rows:,}."
        )
    if report.unmatched:
        text += f" {report.unmatched:.0%} of the target has no partner in the source."
    return text


def _solver(report: Report) -> str:
    state = "converged" if report.status == "converged" else f"did not converge ({report.status})"
    return (
        f"The {report.solver} solver {state} in {report.iterations:,} iterations and "
        f"{report.seconds:.2g} s, with a marginal error of {report.marginal_error:.1e} and a "
        f"duality gap of {report.duality_gap:.1e}. The plan has {report.nonzeros:,} nonzeros."
    )


def text(title: str, paragraphs: Paragraphs) -> str:
    lines = (
        textwrap.fill(value, _WIDTH, initial_indent=f"  {name:<9}", subsequent_indent=" " * 11)
        for name, value in paragraphs.items()
        if value
    )
    return "\n".join([title, *lines])


def html(title: str, paragraphs: Paragraphs) -> str:
    left = 'style="text-align: left; vertical-align: top"'
    rows = (
        f"<tr><th {left}>{name}</th><td {left}>{escape(value)}</td></tr>"
        for name, value in paragraphs.items()
        if value
    )
    caption = f"<caption {left}>polars-gsot {title}</caption>"
    return f'<table style="max-width: 50em">{caption}{"".join(rows)}</table>'


def shorten(value: object, most: int = _MOST_CHARACTERS) -> str:
    """Control codes are spelt out, since a terminal would obey them."""
    name = "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(value))
    return name if len(name) <= most else name[: most - 1] + "…"


def _quoted(value: object) -> str:
    return f'"{shorten(value)}"' if isinstance(value, str) else str(value)


def _listed(items: Iterable[str]) -> str:
    *first, last = items
    if len(first) >= _MOST_ITEMS:
        return f"{', '.join(first[:_MOST_ITEMS])} and {len(first) + 1 - _MOST_ITEMS:,} more"
    return f"{', '.join(first)} and {last}" if first else last
