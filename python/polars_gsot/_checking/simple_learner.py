"""The predictions of the package's own classifier or regression, which needs no other library."""

from __future__ import annotations

import polars as pl

from polars_gsot._checking.measures import Predictions
from polars_gsot._models.model import Model


class SimpleLearner:
    """For the rows of `points`, whose classes are numbered in `truth`."""

    def __init__(self, model: Model, points: pl.Series, truth: pl.Series) -> None:
        self._model, self._points, self._truth = model, points, truth
        self.name = "a ridge regression" if model._is_numeric else "a simple classifier"

    def trials(self) -> list[tuple[list[int], list[Predictions]]]:
        """Each trial's rows, and their predictions before and after the source moved."""
        trials = self._model._solved.scores(self._points)
        return [(rows, [self._predictions(scores) for scores in both]) for rows, both in trials]

    def after_adding(self, added: pl.Series, scored: pl.Series) -> Predictions:
        """For the `scored` rows, once the `added` ones have joined the unmoved source."""
        truths = self._truth.gather(added).cast(pl.Float64).to_list()
        points = self._points.gather(added), self._points.gather(scored)
        return self._predictions(
            self._model._solved.scores_after_adding(points[0], truths, points[1])
        )

    def _predictions(self, columns: list[list[float]]) -> Predictions:
        scores = pl.DataFrame(columns, orient="col")
        if self._model._is_numeric:
            return Predictions(scores.to_series())
        guesses = scores.select(pl.concat_list(pl.all()).list.arg_max()).to_series()
        return Predictions(guesses.cast(pl.Int64), scores, scores)
