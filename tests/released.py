"""What a release offers and computes. Run it with that release installed to record both:

python tests/released.py tests/fixtures/release-X.Y
"""

import dataclasses
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import polars as pl

import polars_gsot as gsot
from polars_gsot.skada import GroupSparseTransportAdapter
from polars_gsot.sklearn import GroupSparseTransport

FEATURES = pl.struct("x", "y", "z")
SMOOTH = {"smoothness": 3, "group_sparsity": 1}
PROBLEMS = {
    "newton": SMOOTH,
    "lbfgs": SMOOTH | {"solver": "lbfgs"},
    "upper bound alone": SMOOTH | {"screening": "upper"},
    "the paper's penalties": {"gamma": 0.1, "rho": 0.6, "cost_scale": "max"},
    "euclidean": SMOOTH | {"metric": "euclidean"},
    "cosine": SMOOTH | {"metric": "cosine"},
    "manhattan": SMOOTH | {"metric": "manhattan"},
    "barycentric": {"mapping": "barycentric"} | SMOOTH,
    "residual": {"mapping": "residual", "standardize": True} | SMOOTH,
    "weights": SMOOTH | {"weight": "mass", "target_weight": "mass"},
    "given shares": SMOOTH | {"class_shares": {"a": 3, "b": 1, "c": 0}},
    "target labels": SMOOTH | {"target_label": pl.when(pl.col("mass") == 0).then("label")},
}


def tables():
    """The source, the target, and new rows of each. Whole-number arithmetic keeps them portable."""

    def table(first, rows, gain, shift):
        k = np.arange(first, first + rows)
        noise = (k[:, None] ** 2 * [37, 59, 83] + k[:, None] * [11, 7, 29]) % 101 / 32
        points = gain * (3 * np.eye(3)[k % 3] + noise) + shift
        return pl.DataFrame(points, schema=["x", "y", "z"]).with_columns(
            label=np.array(["a", "b", "c"])[k % 3], mass=k % 5
        )

    return table(0, 18, 1, 0), table(30, 15, 1.5, 2), table(60, 4, 1, 0), table(70, 4, 1.5, 2)


def fit(options):
    return gsot.fit(*tables()[:2], features=FEATURES, label="label", **options)


def _solution(solution):
    plan = np.zeros((len(solution.alpha), len(solution.beta)))
    plan[solution.plan["i"], solution.plan["j"]] = solution.plan["weight"]
    return {
        "plan": plan.tolist(),
        # Only the sums of the two potentials are determined.
        "potentials": (solution.alpha.to_numpy() + solution.beta[0]).tolist(),
        "objective": solution.report.objective,
    }


def results(model):
    _, _, new_source, new_target = tables()
    columns = {
        "transported": model.transported,
        "transform": new_source.select(FEATURES.gsot.transform(model, "label")).to_series(),
        "inverse": new_target.select(FEATURES.gsot.inverse_transform(model)).to_series(),
        "shares": new_target.select(FEATURES.gsot.predict_proba(model)).to_series(),
    }
    values = {name: column.struct.unnest().to_numpy().tolist() for name, column in columns.items()}
    return _solution(model) | values


def all_results():
    source, target = (table.select("x", "y", "z").to_numpy() for table in tables()[:2])
    solved = gsot.solve(abs(source[:, None] - target).max(axis=2), tables()[0]["label"], tol=1e-8)
    fitted = {name: results(fit(options | {"tol": 1e-8})) for name, options in PROBLEMS.items()}
    return fitted | {"a cost matrix": _solution(solved)}


def names():
    """Each public name, with its parameters and their kinds if it is a function."""

    def parameters(member):
        if not inspect.isfunction(member):
            return []
        return [
            [p.name, p.kind.name, p.default is p.empty and "VAR" not in p.kind.name]
            for p in inspect.signature(member).parameters.values()
        ]

    found = {name: parameters(getattr(gsot, name)) for name in gsot.__all__}
    estimator = estimator_fitted()
    for owner in (gsot.on("x"), fit(SMOOTH), estimator, GroupSparseTransportAdapter()):
        kind = type(owner)
        for name in dir(owner):
            is_inherited = any(hasattr(base, name) for base in kind.__mro__ if _is_foreign(base))
            if not name.startswith(("_", "set_")) and not is_inherited:
                found[f"{kind.__name__}.{name}"] = parameters(getattr(kind, name, None))
    for kind in (GroupSparseTransport, GroupSparseTransportAdapter):
        found[kind.__name__] = parameters(kind.__init__)
    found |= {f"Options.{name}": [] for name in gsot.Options.__annotations__}
    return found | {f"Report.{field.name}": [] for field in dataclasses.fields(gsot.Report)}


def _is_foreign(kind):
    return not kind.__module__.startswith("polars_gsot")


def schemas():
    """The type of each expression's result, and of each of a model's tables."""
    (source, target, *_), model = tables(), fit(SMOOTH)
    expressions = {
        "transport": FEATURES.gsot.transport("label", target=target),
        "plan": FEATURES.gsot.plan("label", target=target),
        "report": FEATURES.gsot.report("label", target=target),
        "transform": FEATURES.gsot.transform(model, "label"),
        "inverse_transform": FEATURES.gsot.inverse_transform(model),
        "predict_proba": FEATURES.gsot.predict_proba(model),
    }
    frames = {name: source.select(each.struct.unnest()) for name, each in expressions.items()}
    frames |= {"model.plan": model.plan, "model.history": model.history}
    return {name: [[c.name, str(c.dtype)] for c in frame] for name, frame in frames.items()}


def estimator_fitted():
    source, target = (table.select("x", "y", "z").to_numpy() for table in tables()[:2])
    return GroupSparseTransport(**SMOOTH).fit(source, tables()[0]["label"].to_list(), target)


if __name__ == "__main__":
    folder, model = Path(sys.argv[1]), fit(SMOOTH | {"tol": 1e-8})
    record = {"names": names(), "schemas": schemas(), "results": all_results()}
    (folder / "record.json").write_text(json.dumps(record) + "\n")
    (folder / "model.pickle").write_bytes(pickle.dumps((model, model.report)))
    (folder / "estimator.pickle").write_bytes(pickle.dumps(estimator_fitted()))
