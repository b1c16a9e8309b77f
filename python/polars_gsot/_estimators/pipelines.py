"""The scikit-learn pipelines that are calling us, of which a step is told nothing."""

import traceback

from sklearn.pipeline import Pipeline

FITTING = ("fit", "fit_predict", "fit_transform")
PREDICTING = (
    "predict",
    "predict_proba",
    "predict_log_proba",
    "decision_function",
    "score",
    "score_samples",
)


def running(methods: tuple[str, ...]) -> list[Pipeline]:
    """Those that are within one of these public methods, the nearest first."""
    frames = (frame for frame, _ in traceback.walk_stack(None) if frame.f_code.co_name in methods)
    owners = (frame.f_locals.get("self") for frame in frames)
    return [owner for owner in owners if isinstance(owner, Pipeline)]
