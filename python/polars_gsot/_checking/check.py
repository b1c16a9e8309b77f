"""Whether adapting helped, judged on a few labelled target rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import polars as pl

from polars_gsot._arguments import inputs, options
from polars_gsot._arguments.inputs import Table
from polars_gsot._arguments.options import Column
from polars_gsot._checking.measures import OF_CLASSES, OF_OUTCOMES, Predictions
from polars_gsot._checking.simple_learner import SimpleLearner
from polars_gsot._fitting.fit import feature_column
from polars_gsot._models.model import Model
from polars_gsot._support import extras, fork

MeasureName = Literal["accuracy", "auc", "log_loss"]

_MEASURES = OF_CLASSES | OF_OUTCOMES
# Each row is scored with four fifths of the labelled rows added.
_FOLDS = 5


@dataclass(frozen=True, kw_only=True, repr=False)
class Check:
    """One learner's score on the target, trained on the source as it was and as it was moved."""

    before: float
    after: float
    interval: tuple[float, float]
    """A 95% interval for `after - before`."""
    rows: int
    measure: str
    """`"accuracy"`, `"auc"` or `"log_loss"`, or `"R²"` for a numeric outcome."""
    learner: str = "a simple learner"
    added: float | None = None
    """The score if the labelled rows simply join the unmoved source, by cross-validation."""
    others: tuple[Check, ...] = ()
    """The same for the other measures, unless one was asked for."""

    def __repr__(self) -> str:
        lines = [f"{'':10}{'before':>8}{'after':>8}{'95% interval of the change':>29}{'added':>9}"]
        for result in (self, *self.others):
            interval = "{:+.3f} to {:+.3f}".format(*result.interval)
            added = "" if result.added is None else f"{result.added:.3f}"
            title = _MEASURES[result.measure].title
            lines.append(
                f"  {title:8}{result.before:8.3f}{result.after:8.3f}{interval:>29}{added:>9}"
            )
        return "\n".join(
            [
                f"{self._verdict()}. Scores of {self.learner} on {self.rows:,} rows:",
                *lines,
                '"added" is without adapting, if the labelled rows simply join the source.',
            ]
        )

    def _verdict(self) -> str:
        better, worse = [], []
        for result in (self, *self.others):
            measure = _MEASURES[result.measure]
            gains = [measure.sign * end for end in result.interval]
            better += [measure.title] * (min(gains) > 0)
            worse += [measure.title] * (max(gains) < 0)
        if better and worse:
            return f"Adapting gained in {' and '.join(better)}, but lost in {' and '.join(worse)}"
        if worse:
            return "Adapting hurt, so pass strength=0"
        return "Adapting helped" if better else "No clear difference"


class _Learner(Protocol):
    name: str

    def trials(self) -> list[tuple[list[int], list[Predictions]]]: ...
    def after_adding(self, added: pl.Series, scored: pl.Series) -> Predictions: ...


def check(
    model: Model,
    target: Table,
    *,
    label: Column | None = None,
    features: Column | Sequence[str] | None = None,
    estimator: Any = None,
    measure: MeasureName | None = None,
) -> Check:
    """Scores the model on target rows with known labels, and prints the verdict.

    A learner is trained on the source as it was and as it was moved: `estimator`, which is any of
    scikit-learn's, or else a simple one. It is also trained on the unmoved source with these
    labelled rows added, which is the plain alternative to adapting. No row is scored by a fit that
    has seen its label.

    Classes are scored by accuracy, AUC and log loss, of which the result's fields hold the first;
    `measure` asks for one alone. A numeric outcome is scored by R².

    `label` defaults to the column of the fit's `label`, then of its `target_label`, then
    `"label"`. `features` is needed only if the model was fitted on an expression. Rows without a
    label or with a gap that the model cannot take are left out.

    Examples:
        >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
        >>> target = source.select(pl.col("x") + 100)
        >>> model = gsot.fit(source, target, features="x", label="kind")
        >>> verdict = gsot.check(model, target.with_columns(source["kind"]))
        Adapting helped. Scores of a simple classifier on 6 rows:
        ...
    """
    fork.require_threads()
    if not isinstance(model, Model):
        raise TypeError(
            f"check needs a model from gsot.fit or gsot.load, not {type(model).__name__}"
        )
    model._require_labels()
    if measure is not None and model._is_numeric:
        raise ValueError("measure is for classes, and a numeric outcome has R²; leave it out")
    names = list(OF_OUTCOMES if model._is_numeric else OF_CLASSES)
    names = names if measure is None else [options.checked("measure", measure, MeasureName)]
    points, labels = _labelled_rows(model, target, features, label)
    truth, classes = (
        (labels.cast(pl.Float64), []) if model._is_numeric else _numbered(model, labels)
    )
    learner: _Learner
    if estimator is None:
        learner = SimpleLearner(model, points, truth)
    else:
        extras.require("sklearn", "sklearn", "scipy", "numpy")
        from polars_gsot._checking.user_learner import OwnLearner

        learner = OwnLearner(model, points, labels, classes, estimator, target)

    trials = learner.trials()
    rows = pl.Series([row for of_trial, _ in trials for row in of_trial], dtype=pl.Int64)
    if len(rows) < (3 if model._is_numeric else 1):
        raise ValueError(f'too few complete rows have a label in "{labels.name}"; label some more')
    if model._is_numeric and truth[rows].n_unique() == 1:
        raise ValueError("every labelled row of the target has the same outcome; label some more")
    before, after = (_joined([both[k] for _, both in trials]) for k in (0, 1))
    folds = _folds(points, rows.sort())
    added = _joined(
        [
            learner.after_adding(rows.filter(~rows.is_in(fold.implode())).sort(), fold)
            for fold in folds
        ]
    )
    truth, in_folds = truth[rows], truth[pl.concat(folds)]

    results = []
    for name in names:
        scorer = _MEASURES[name]
        old, new = scorer.score(truth, before), scorer.score(truth, after)
        if old is not None and new is not None:
            results.append(
                Check(
                    before=old,
                    after=new,
                    interval=scorer.interval(truth, before, after),
                    rows=len(rows),
                    measure=name,
                    learner=learner.name,
                    added=scorer.score(in_folds, added),
                )
            )
    if not results:
        if measure == "auc" and before.rankings is not None:
            raise ValueError(f'AUC needs rows of two classes in "{labels.name}"; label some more')
        raise TypeError(f'{learner.name} gives no probabilities; pass measure="accuracy"')
    result = replace(results[0], others=tuple(results[1:]))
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
    frame = inputs.table(target, "target", *used)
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
        "label": inputs.expression(label, "label"),
    }
    points, labels = inputs.select(frame.lazy(), columns, "target").collect()
    labels = labels.fill_nan(None) if labels.dtype.is_float() else labels
    rows = pl.int_range(len(labels), eager=True).set(labels.is_null(), None)
    points = points.gather(rows).alias(points.name.split(" ", 1)[1])
    return points, labels.alias(labels.name.split(" ", 1)[1])


def _numbered(model: Model, labels: pl.Series) -> tuple[pl.Series, list[Any]]:
    """Each row's class as a number, and the classes: the model's, then those that it lacks."""
    known, found = model.classes.to_list(), labels.drop_nulls().unique().sort().to_list()
    if found and not set(known) & set(found):
        raise ValueError(
            f"no label of the target, such as {found[0]!r}, is a class of the model, such as "
            f"{known[0]!r}; spell them as the source does"
        )
    numbers = {label: k for k, label in enumerate(dict.fromkeys(known + found))}
    return pl.Series([numbers.get(label) for label in labels], dtype=pl.Int64), list(numbers)


def _folds(points: pl.Series, rows: pl.Series) -> list[pl.Series]:
    """Equal rows go together, or each would give the other away."""
    table = pl.DataFrame({"row": rows, "hash": points[rows].to_frame().hash_rows()})
    table = table.with_columns(fold=pl.col("row").first().over("hash").rank("dense") % _FOLDS)
    return [part["row"] for part in table.partition_by("fold")]


def _joined(parts: list[Predictions]) -> Predictions:
    def stacked(tables: list[pl.DataFrame | None]) -> pl.DataFrame | None:
        given = [table for table in tables if table is not None]
        return pl.concat(given, how="diagonal").fill_null(0) if len(given) == len(parts) else None

    return Predictions(
        pl.concat(part.guesses for part in parts),
        stacked([part.probabilities for part in parts]),
        stacked([part.rankings for part in parts]),
    )
