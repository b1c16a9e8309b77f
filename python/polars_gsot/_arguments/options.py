"""The options of a solve: their types are checked here, and their ranges in Rust."""

import difflib
import json
import math
import numbers
from collections.abc import Mapping
from typing import Any, Literal, TypedDict, get_args, get_origin, get_type_hints

import polars as pl

from polars_gsot import _native

Column = str | pl.Expr
Missing = Literal["raise", "skip", "keep"]
OnError = Literal["raise", "null"]
Outcome = Literal["auto", "classes", "numeric"]


class _Resources(TypedDict, total=False):
    memory_limit: int | None
    progress: bool | None


class _Limits(_Resources, total=False):
    tol: float | None
    max_iter: int | None


class _Policy(TypedDict, total=False):
    missing: Missing | None
    on_error: OnError | None


class _RowOptions(_Resources, total=False):
    standardize: Literal["auto"] | bool | None
    weight: Column | None
    max_rows: Literal["auto"] | int | None


class _TwoTableOptions(_RowOptions, total=False):
    target_weight: Column | None
    target_label: Column | None


class SolverOptions(_Limits, total=False):
    """The options that apply to any cost. `None` is the default, but for `class_shares`."""

    entries: float | None
    smoothness: float | None
    group_sparsity: float | None
    gamma: float | None
    rho: float | None
    cost_scale: Literal["spread", "max"] | float | None
    class_shares: Literal["auto", "source", "estimate"] | Mapping[Any, float] | None
    solver: Literal["auto", "lbfgs", "newton"] | None
    screening: Literal["both", "upper", "none"] | None
    strict: bool | None
    unmatched: Literal["auto"] | float | None


class _MovingOptions(_RowOptions, _Limits, total=False):
    strength: Literal["auto"] | float | None


class HarmonizeOptions(_MovingOptions, _Policy, total=False):
    """The options of `transport` that `harmonize` takes. Its `max_rows` counts for each batch."""


class AccuracyOptions(_TwoTableOptions, _Policy, total=False):
    """The options of `transport` that `expected_accuracy` takes."""


class DistanceOptions(_TwoTableOptions, _Limits, _Policy, total=False):
    """The options of `distance`."""

    outcome: Outcome | None
    ordered: bool | None


class FittingOptions(SolverOptions, _MovingOptions, _TwoTableOptions, total=False):
    """The options that a fitted model no longer takes."""

    metric: Literal["sqeuclidean", "euclidean", "cosine", "manhattan"] | None
    match_values: Literal["auto"] | bool | None
    mapping: Literal["blend", "barycentric", "residual"] | None
    outcome: Outcome | None


class Options(FittingOptions, _Policy, total=False):
    """The keyword arguments of `transport`, `plan`, `report` and `fit`; see docs/reference.md."""


COLUMN_OPTIONS = ("weight", "target_weight", "target_label")
_CHOICES = ("standardize", "strength", "match_values", "unmatched", "max_rows")
_HINTS: dict[type, dict[str, Any]] = {
    k: get_type_hints(k)
    for k in (SolverOptions, Options, HarmonizeOptions, DistanceOptions, AccuracyOptions)
}
_DESCRIPTIONS = {
    float: "a finite number",
    int: "a positive whole number",
    bool: "True or False",
    Mapping: "a mapping from label to share",
}


def encode(options: Mapping[str, Any], kind: type = Options) -> str:
    """Checks the options, and returns all but the columns as JSON."""
    hints, encoded = _HINTS[kind], {}
    for name, value in options.items():
        if name not in hints:
            close = difflib.get_close_matches(name, hints, n=1)
            advice = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(hints)}"
            raise TypeError(f"{name!r} is not an option here; {advice}")
        if value is not None and name not in COLUMN_OPTIONS:
            encoded[name] = checked(name, value, hints[name])
    if "class_shares" in options and options["class_shares"] is None:
        encoded["class_shares"] = "source"
    for name in _CHOICES:
        if encoded.get(name, "auto") != "auto":
            encoded[name] = {"given": encoded[name]}
    if "max_rows" in options and options["max_rows"] is None:
        # Calls that always sample have a size of their own for `None`.
        encoded["max_rows"] = {"given": None if kind is Options else 2**62}
    if encoded.get("solver") == "auto":
        del encoded["solver"]
    if isinstance(encoded.get("cost_scale"), float):
        encoded["cost_scale"] = {"fixed": encoded["cost_scale"]}
    text = json.dumps(encoded)
    _native.check_options(text)
    return text


def among(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Those of an estimator's parameters that are options, and were given."""
    given = parameters.items()
    return {name: value for name, value in given if name in _HINTS[Options] and value is not None}


def checked(name: str, value: Any, hint: Any) -> Any:
    """The value as JSON can hold it, if it is of a kind that the type hint allows."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()  # a NumPy scalar
    alternatives = (hint,) if get_origin(hint) is Literal else get_args(hint)
    words = [
        word for kind in alternatives if get_origin(kind) is Literal for word in get_args(kind)
    ]
    kinds = [get_origin(kind) or kind for kind in alternatives]
    if isinstance(value, bool):
        if bool in kinds:
            return value
    elif isinstance(value, str):
        if value in words:
            return value
    elif isinstance(value, Mapping):
        if Mapping in kinds:
            return {"given": [_share(label, share) for label, share in value.items()]}
    elif isinstance(value, numbers.Real) and -1e308 < float(value) < math.inf:
        if float in kinds:
            return float(value)
        if int in kinds and float(value) >= 1 and float(value).is_integer():
            return min(int(float(value)), 2**63)
    allowed = [*map(repr, words), *(_DESCRIPTIONS[kind] for kind in kinds if kind in _DESCRIPTIONS)]
    raise ValueError(f"{name} must be {' or '.join(allowed)}, but is {value!r}")


def _share(label: Any, share: Any) -> tuple[dict[str, str | int], float]:
    weight = checked(f"class_shares[{label!r}]", share, float | None)
    if isinstance(label, str):
        return {"text": label}, weight
    try:
        if int(label) == label and abs(int(label)) < 2**127:
            return {"number": int(label)}, weight
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"class_shares has the key {label!r}; labels are integers or strings")
