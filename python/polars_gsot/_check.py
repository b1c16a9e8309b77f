"""Whether adapting helped, judged on a few labelled target rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from polars_gsot import _extras, _fork, _inputs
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
    learner: str = "a simple learner"

    def __repr__(self) -> str:
        low, high = self.interval
        if low > 0 or high < 0:
            verdict = "Adapting helped" if low > 0 else "Adapting hurt, so pass strength=0"
        else:
            verdict = "No clear difference"
        return (
            f"{verdict}: the {self.measure} of {self.learner} is {self.before:.3f} before and "
            f"{self.after:.3f} after, on {self.rows:,} rows "
            f"(95% interval of the change: {low:+.3f} to {high:+.3f})."
        )


def check(
    model: Model,
    target: Table,
    *,
    label: Column | None = None,
    features: Column | Sequence[str] | None = None,
    estimator: Any = None,
) -> Check:
    """Scores the model on target rows with known labels, and prints the verdict.

    A learner is trained on the source as it was and as it was moved: `estimator`, which is any of
    scikit-learn's, or else a simple one. A row whose label the fit saw is scored by a refit that
    did not see it. `label` defaults to the column of the fit's `label`, then of its
    `target_label`, then `"label"`. `features` is needed only if the model was
    fitted on an expression. Rows without a label or with a gap that the model cannot take are left
    out.

    Examples:
        >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
        >>> target = source.select(pl.col("x") + 100)
        >>> model = gsot.fit(source, target, features="x", label="kind")
        >>> verdict = gsot.check(model, target.with_columns(source["kind"]))
        No clear difference: the accuracy of a nearest-neighbour classifier is 0.500 before ...
    """
    _fork.require_threads()
    if not isinstance(model, Model):
        raise TypeError(
            f"check needs a model from gsot.fit or gsot.load, not {type(model).__name__}"
        )
    model._require_labels()
    points, labels = _labelled_rows(model, target, features, label)
    trials: Sequence[tuple[list[int], Sequence[list[Any]]]]
    if estimator is None:
        trials = model._solved.predictions(points)
        learner = "a ridge regression" if model._is_numeric else "a nearest-neighbour classifier"
    else:
        _extras.require("sklearn", "sklearn", "scipy", "numpy")
        from polars_gsot import _own_learner

        trials = _own_learner.predictions(model, points, estimator, target)
        learner = _own_learner.name_of(estimator)
    truth = labels.gather(pl.Series([row for rows, _ in trials for row in rows], dtype=pl.Int64))
    if len(truth) < (3 if model._is_numeric else 1):
        raise ValueError(f'too few complete rows have a label in "{labels.name}"; label some more')
    before, after = ([own for _, both in trials for own in both[k]] for k in (0, 1))
    if model._is_numeric:
        result = _of_outcomes(pl.DataFrame({"truth": truth, "before": before, "after": after}))
    else:
        known = model.classes.to_list()
        if estimator is None:
            before, after = ([known[int(code)] for code in codes] for codes in (before, after))
        result = _of_classes(truth.to_list(), (before, after), known)
    result = replace(result, learner=learner)
    print(result)
    return result


def _labelled_rows(
    model: Model, target: Table, features: Any, label: Column | None
) -> tuple[pl.Series, pl.Series]:
    """The features and the labels of the target, with null features where there is no label."""
    fitted = model._solved.empty_features()
    fields = fitted.struct.fields if fitted.dtype == pl.Struct else [fitted.name]
    usual = [*filter(None, model._solved.label_names()), "label"]
    used = [fields if features is None else features, usual if label is None else label]
    frame = _inputs.table(target, "target", used)
    if isinstance(frame, pl.Series):
        raise TypeError("the target must be a table that holds the features and the labels")
    names = frame.lazy().collect_schema().names()
    if label is None:
        label = next((name for name in usual if name in names), usual[0])
    if features is None:
        is_packed = fitted.name in names and not set(fields) <= set(names)
        features = fitted.name if is_packed or fitted.dtype != pl.Struct else fields
    columns = {
        "features": feature_column(
            features, frame.lazy(), [label] if isinstance(label, str) else []
        ),
        "label": _inputs.expression(label, "label"),
    }
    points, labels = _inputs.select(frame.lazy(), columns, "target").collect()
    labels = labels.fill_nan(None) if labels.dtype.is_float() else labels
    rows = pl.int_range(len(labels), eager=True).set(labels.is_null(), None)
    points = points.gather(rows).alias(points.name.split(" ", 1)[1])
    return _inputs.exportable(points), labels.alias(labels.name.split(" ", 1)[1])


def _of_classes(truth: list[Any], guesses: Sequence[list[Any]], known: list[Any]) -> Check:
    if not set(known) & set(truth):
        raise ValueError(
            f"no label of the target, such as {truth[0]!r}, is a class of the model, such as "
            f"{known[0]!r}; spell them as the source does"
        )
    before, after = (
        [guess == own for guess, own in zip(each, truth, strict=True)] for each in guesses
    )
    changes, count = [new - old for old, new in zip(before, after, strict=True)], len(truth)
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
