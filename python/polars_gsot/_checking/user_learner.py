"""The predictions of a user's estimator, trained on the source before and after it moved."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.pipeline import Pipeline

from polars_gsot._checking.measures import Predictions
from polars_gsot._estimators import frames
from polars_gsot._models.model import Model


class OwnLearner:
    """As `SimpleLearner`. The `points` come from `table`, and `classes` are numbered in order."""

    def __init__(
        self,
        model: Model,
        points: pl.Series,
        labels: pl.Series,
        classes: list[Any],
        estimator: Any,
        table: Any,
    ) -> None:
        self.name = _name_of(estimator)
        if is_classifier(estimator) if model._is_numeric else is_regressor(estimator):
            held = "a numeric outcome" if model._is_numeric else "classes"
            needed = "regressor" if model._is_numeric else "classifier"
            raise TypeError(
                f"the model was fitted on {held}, so the estimator must be a {needed}, which "
                f"{self.name} is not; pass one, or fit again with another outcome="
            )
        (self._source, known), self._moved = model._solved.training_sets(points)
        self._known = known.cast(model.classes.dtype).to_numpy()
        self._points, self._labels, self._estimator, self._table = points, labels, estimator, table
        self._numbers = {label: k for k, label in enumerate(classes)}
        self._width = len(model.classes)

    def trials(self) -> list[tuple[list[int], list[Predictions]]]:
        before = self._trained(self._source)
        return [
            (rows, [self._predictions(learner, rows) for learner in (before, self._trained(moved))])
            for rows, moved in self._moved
        ]

    def after_adding(self, added: pl.Series, scored: pl.Series) -> Predictions:
        labels = self._labels.gather(added).to_numpy()
        return self._predictions(self._trained(self._source, self._points[added], labels), scored)

    def _trained(self, source: pl.Series, added: pl.Series | None = None, labels: Any = ()) -> Any:
        if added is None:
            return clone(self._estimator).fit(self._as_given(self._plain(source)), self._known)
        parts = [self._plain(source), self._plain(added)]
        is_frame = isinstance(parts[0], pl.DataFrame)
        rows = pl.concat(parts, how="vertical_relaxed") if is_frame else np.vstack(parts)
        return clone(self._estimator).fit(self._as_given(rows), np.r_[self._known, labels])

    def _predictions(self, learner: Any, rows: list[int] | pl.Series) -> Predictions:
        scored = self._as_given(self._plain(self._points.gather(rows)))
        guesses = learner.predict(scored).ravel().tolist()
        if not self._numbers:
            return Predictions(pl.Series(guesses, dtype=pl.Float64))
        numbered = pl.Series([self._numbers.get(guess, -1) for guess in guesses])
        if hasattr(learner, "predict_proba"):
            probabilities = self._by_class(learner, learner.predict_proba(scored))
            return Predictions(numbered, probabilities, probabilities)
        if hasattr(learner, "decision_function"):
            scores = learner.decision_function(scored)
            scores = np.c_[-scores, scores] if scores.ndim == 1 else scores
            if scores.shape[1] == len(learner.classes_):
                return Predictions(numbered, None, self._by_class(learner, scores))
        return Predictions(numbered)

    def _by_class(self, learner: Any, scores: Any) -> pl.DataFrame:
        numbers = [self._numbers[label] for label in learner.classes_.tolist()]
        columns = np.zeros((len(scores), max(self._width, max(numbers) + 1)))
        columns[:, numbers] = scores
        return pl.DataFrame(columns, orient="row")

    def _plain(self, features: pl.Series) -> Any:
        """A frame if the source's features have names, and else a matrix."""
        source = self._source
        if source.dtype == pl.Struct:
            columns = features if features.dtype == pl.Struct else _as_struct(features, source)
            return columns.struct.unnest()[source.struct.fields]
        if features.dtype == pl.Struct:
            return features.struct.unnest().to_numpy()
        if isinstance(features.dtype, pl.List):
            features = features.list.to_array(len(features[0]))
        return features.to_numpy(writable=True).reshape(len(features), -1)

    def _as_given(self, rows: Any) -> Any:
        return frames.like(self._table, rows) if isinstance(rows, pl.DataFrame) else rows


def _name_of(estimator: Any) -> str:
    if isinstance(estimator, Pipeline):
        return f"{_name_of(estimator.steps[-1][1])} in a pipeline"
    return type(estimator).__name__


def _as_struct(features: pl.Series, source: pl.Series) -> pl.Series:
    names = source.struct.fields
    if not features.dtype.is_nested():
        return features.to_frame(names[0]).to_struct()
    return features.cast(pl.List(pl.Float64)).list.to_struct(fields=names)
