"""Pickles of earlier releases, which name modules that have moved and lack today's fields."""

import sys
from importlib import import_module
from inspect import signature
from types import ModuleType
from typing import Any

# For each module that a released pickle may name: where it is now, and what is asked of it.
_MOVED = {
    "_model": ("_models.model", ["_from_bytes"]),
    "_adapted": ("_estimators.adapted", ["AdaptedClassifier", "AdaptedRegressor"]),
    "_coupling": ("_estimators.coupling", ["Coupling"]),
    "_check": ("_checking.check", ["Check"]),
}


class _MovedModule(ModuleType):
    """Imports nothing until a pickle asks, since some of these need an optional package."""

    def __getattr__(self, name: str) -> Any:
        home, names = _MOVED[self.__name__.removeprefix("polars_gsot.")]
        if name not in names:
            raise AttributeError(name)
        return getattr(import_module(f"polars_gsot.{home}"), name)


sys.modules.update({f"polars_gsot.{old}": _MovedModule(f"polars_gsot.{old}") for old in _MOVED})


def report_state(state: dict[str, Any]) -> dict[str, Any]:
    """With the fields that have no default on the class."""
    return {"shifted_columns": {}, "explanations": {}} | state


def estimator_state(state: dict[str, Any], estimator: type) -> dict[str, Any]:
    """That of a scikit-learn estimator, with every parameter."""
    parameters = signature(estimator).parameters.items()
    state = {name: parameter.default for name, parameter in parameters} | state
    if output := state.pop("_sklearn_output_config", None):
        state["_output"] = output["transform"]
    return state
