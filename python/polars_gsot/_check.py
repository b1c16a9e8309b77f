"""Whether adapting helped, judged on a few labelled target rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from polars_gsot import _fork, _inputs
from polars_gsot._fit import feature_column
from polars_gsot._inputs import Table
from polars_gsot._model import Model
from polars_gsot._options import Column

_NORMAL_QUANTILE = 1.96


@dataclass(frozen=True, kw_only=True, repr=False)
class Check:
    """One learner's score on the target, trained on the source as it was and as it was moved."""

    before: float
    after: float
    interval: tuple[float, float]
    """A 95% interval for `after - before`."""
    rows: int
    measure: str
    """`"accuracy"`, or `"R²"` for a numeric outcome."""

    def __repr__(self) -> str:
        low, high = self.interval
        if low > 0 or high < 0:
            verdict = "Adapting helped" if low > 0 else "Adapting hurt, so pass strength=0"
        else:
            verdict = "No clear difference"
        return (
            f"{verdict}: {self.measure} {self.before:.3f} before and {self.after:.3f} after, on "
            f"{self.rows:,} rows (95% interval of the change: {low:+.3f} to {high:+.3f})."
        )


def check(
    model: Model,
    target: Table,
    *,
    label: Column = "label",
    features: Column | Sequence[str] | None = None,
) -> Check:
    """Scores the model on target rows with known labels, and prints the verdict.

    `features` is needed only if the model was fitted on an expression. Rows without a label or
    with a gap that the model cannot take are left out.
    """
    _fork.require_threads()
    if not isinstance(model, Model):
        raise TypeError(
            f"check needs a model from gsot.fit or gsot.load, not {type(model).__name__}"
        )
    fitted = model._solved.empty_features()
    fields = fitted.struct.fields if fitted.dtype == pl.Struct else [fitted.name]
    frame = _inputs.table(target, "target", [fields if features is None else features, label])
    if isinstance(frame, pl.Series):
        raise TypeError("the target must be a table that holds the features and the labels")
    if features is None:
        names = frame.lazy().collect_schema().names()
        is_packed = fitted.name in names and not set(fields) <= set(names)
        features = fitted.name if is_packed or fitted.dtype != pl.Struct else fields
    columns = {
        "features": feature_column(
            features, frame.lazy(), [label] if isinstance(label, str) else []
        ),
        "label": _inputs.expression(label, "label"),
    }
    points, labels = _inputs.select(frame.lazy(), columns, "target").collect()
    guesses = model._apply("before_and_after", pl.col(points.name), None, None, "raise")
    rows = points.to_frame().select(guesses.struct.unnest()).with_columns(truth=labels)
    is_numeric = model._solved.classes().dtype == pl.Float64
    if labels.dtype.is_float():
        rows = rows.with_columns(pl.col("truth").fill_nan(None))
    rows = rows.drop_nulls()
    if len(rows) < (3 if is_numeric else 1):
        raise ValueError(
            f'too few complete rows have a label in "{labels.name[6:]}"; label some more'
        )
    result = _of_outcomes(rows) if is_numeric else _of_classes(rows, model.classes)
    print(result)
    return result


def _of_classes(rows: pl.DataFrame, classes: pl.Series) -> Check:
    known, truth = classes.to_list(), rows["truth"].to_list()
    if not set(known) & set(truth):
        raise ValueError(
            f"no label of the target, such as {truth[0]!r}, is a class of the model, such as "
            f"{known[0]!r}; spell them as the source does"
        )
    before, after = (
        [known[int(guess)] == own for guess, own in zip(rows[name], truth, strict=True)]
        for name in ("before", "after")
    )
    changes, count = [new - old for old, new in zip(before, after, strict=True)], len(rows)
    # Half a row in each cell of the paired table keeps a few rows honest (Agresti and Min 2005).
    gained, lost = ((changes.count(sign) + 0.5) / (count + 2) for sign in (1, -1))
    margin = _NORMAL_QUANTILE * math.sqrt((gained + lost - (gained - lost) ** 2) / (count + 2))
    change = sum(changes) / count
    interval = (
        max(-1.0, min(change, gained - lost - margin)),
        min(1.0, max(change, gained - lost + margin)),
    )
    return Check(
        before=sum(before) / count,
        after=sum(after) / count,
        interval=interval,
        rows=count,
        measure="accuracy",
    )


def _of_outcomes(rows: pl.DataFrame) -> Check:
    truth, count = pl.col("truth").cast(pl.Float64), len(rows)
    if rows["truth"].n_unique() == 1:
        raise ValueError("every labelled row of the target has the same outcome; label some more")
    before, after = (
        1 - (pl.col(name) - truth) ** 2 / truth.var(ddof=0) for name in ("before", "after")
    )
    old, new, spread = rows.select(
        old=before.mean(), new=after.mean(), spread=(after - before).std()
    ).row(0)
    # The first terms of Student's quantile in powers of 1 / (count − 1).
    margin = (
        (_NORMAL_QUANTILE + 2.4 / (count - 1) + 3.0 / (count - 1) ** 2) * spread / math.sqrt(count)
    )
    return Check(
        before=old,
        after=new,
        interval=(new - old - margin, new - old + margin),
        rows=count,
        measure="R²",
    )
