"""Training a user's estimator, with weights if they matter and it takes them."""

import warnings
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import FitFailedWarning
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from polars_gsot._estimators.arrays import Array

# Weights this near to their mean change a fit by less than its noise.
_EVEN = 0.05


def trained(estimator: Any, rows: Any, labels: Array, weights: Any, are_given: bool) -> Any:
    """A fitted copy. Weights that the user did not give never make it fail."""
    if weights is not None and (are_given or _are_wanted(estimator, weights)):
        # Only a fit tells whether an ensemble or a search can hand weights on, and by which way.
        refusals = []
        for way in (_by_keyword, _by_routing):
            try:
                with warnings.catch_warnings(action="error", category=FitFailedWarning):
                    return way(clone(estimator), rows, labels, weights)
            except (TypeError, ValueError, NotImplementedError, FitFailedWarning) as refusal:
                refusals.append(refusal)
        if are_given:
            raise refusals[0]
    return clone(estimator).fit(rows, labels)


def _are_wanted(estimator: Any, weights: Array) -> bool:
    declines = any(_request(part) is False for part in _parts(estimator) if _is_learner(part))
    return not declines and not np.allclose(weights, weights.mean(), rtol=_EVEN, atol=0)


def _by_keyword(estimator: Any, rows: Any, labels: Array, weights: Any) -> Any:
    """To the estimator, or to the last step of its pipeline, also within a search."""
    last, prefix = estimator, ""
    while isinstance(last, Pipeline) or {"cv", "estimator", "refit"} <= set(last.get_params(False)):
        if isinstance(last, Pipeline):
            name, last = last.steps[-1]
            prefix += f"{name}__"
        else:
            last = last.estimator
    if not any(has_fit_parameter(part, "sample_weight") for part in _parts(last)):
        raise TypeError(f"{type(last).__name__} takes no sample_weight; leave it out")
    with config_context(enable_metadata_routing=False):
        return estimator.fit(rows, labels, **{f"{prefix}sample_weight": weights})


def _by_routing(estimator: Any, rows: Any, labels: Array, weights: Any) -> Any:
    """To each learner within the estimator, and to no transformer that has not asked for them."""
    with config_context(enable_metadata_routing=True):
        for part in _parts(estimator):
            if _request(part) is None:
                part.set_fit_request(sample_weight=_is_learner(part))
        if not get_routing_for_object(estimator).consumes("fit", ["sample_weight"]):
            raise TypeError("nothing in the estimator takes sample_weight")
        return estimator.fit(rows, labels, sample_weight=weights)


def _parts(estimator: Any) -> list[Any]:
    values = [estimator, *estimator.get_params().values()]
    return [value for value in values if hasattr(value, "fit") and not isinstance(value, type)]


def _is_learner(part: Any) -> bool:
    return hasattr(part, "__sklearn_tags__") and (is_classifier(part) or is_regressor(part))


def _request(part: Any) -> Any:
    """What its `set_fit_request` was told of weights: `None` if nothing, `...` if it has no say."""
    if not hasattr(part, "set_fit_request") or len(_parts(part)) > 1:
        return ...
    try:
        routing = get_routing_for_object(part)
    except NotImplementedError:
        return ...
    is_consumer = isinstance(routing, MetadataRequest)
    return routing.fit.requests.get("sample_weight", ...) if is_consumer else ...
