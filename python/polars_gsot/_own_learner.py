"""The predictions of a user's estimator, trained on the source before and after it moved."""

from __future__ import annotations

from typing import Any

import polars as pl
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.pipeline import Pipeline

from polars_gsot import _frames
from polars_gsot._model import Model


def name_of(estimator: Any) -> str:
    if isinstance(estimator, Pipeline):
        return f"{name_of(estimator.steps[-1][1])} in a pipeline"
    return type(estimator).__name__


def predictions(
    model: Model, points: pl.Series, estimator: Any, table: Any
) -> list[tuple[list[int], list[list[Any]]]]:
    """Each trial's rows of `points`, which come from `table`, and both predictions for them."""
    if is_classifier(estimator) if model._is_numeric else is_regressor(estimator):
        held, needed = (
            ("a numeric outcome", "regressor") if model._is_numeric else ("classes", "classifier")
        )
        raise TypeError(
            f"the model was fitted on {held}, so the estimator must be a {needed}, which "
            f"{name_of(estimator)} is not; pass one, or fit again with another outcome="
        )
    (source, labels), trials = model._solved.training_sets(points)
    truth = labels.cast(model.classes.dtype).to_numpy()

    def as_table(features: pl.Series) -> Any:
        if source.dtype == pl.Struct:
            columns = features if features.dtype == pl.Struct else _as_struct(features, source)
            return _frames.like(table, columns.struct.unnest()[source.struct.fields])
        if features.dtype == pl.Struct:
            return features.struct.unnest().to_numpy()
        if isinstance(features.dtype, pl.List):
            features = features.list.to_array(len(features[0]))
        return features.to_numpy(writable=True).reshape(len(features), -1)

    before, results = clone(estimator).fit(as_table(source), truth), []
    for rows, moved in trials:
        learners = before, clone(estimator).fit(as_table(moved), truth)
        scored = as_table(points.gather(rows))
        results.append((rows, [learner.predict(scored).ravel().tolist() for learner in learners]))
    return results


def _as_struct(features: pl.Series, source: pl.Series) -> pl.Series:
    names = source.struct.fields
    if not features.dtype.is_nested():
        return features.to_frame(names[0]).to_struct()
    return features.cast(pl.List(pl.Float64)).list.to_struct(fields=names)
