"""What a release offers and computes. Run it with that release installed to record both:

python tests/released.py tests/fixtures/release-NAME
"""

import dataclasses
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import polars as pl
from sklearn.linear_model import LogisticRegression, Ridge

import polars_gsot as gsot
import polars_gsot.dask
from polars_gsot.skada import GroupSparseTransportAdapter
from polars_gsot.sklearn import AdaptedClassifier, AdaptedRegressor, GroupSparseTransport

FEATURES = pl.struct("x", "y", "z")
WITH_GAPS = pl.struct("x", "y", pl.when(pl.col("mass") != 1).then("z"))
WITH_TEXT = pl.struct("x", "y", "z", kind=pl.format("kind {}", pl.col("mass") // 3))
OUTCOME = pl.col("x") - pl.col("y")
SOME_LABELS = pl.when(pl.col("mass") == 0).then("label")
WITH_NEW_LABEL = SOME_LABELS.replace("c", "d")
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
    "target labels": SMOOTH | {"target_label": SOME_LABELS},
    "half strength": SMOOTH | {"strength": 0.5},
    "unmatched": SMOOTH | {"unmatched": 0.2},
    "matched values": SMOOTH | {"match_values": True},
    "equal units": SMOOTH | {"standardize": "auto"},
    "a sample": SMOOTH | {"max_rows": 12},
    "gaps": SMOOTH | {"missing": "keep", "features": "with gaps"},
}
# Calls without a stated problem may improve, but what they saved must keep its results.
SAVED = {
    "classes": (FEATURES, "label", {}),
    "half strength": (FEATURES, "label", {"strength": 0.5}),
    "absent class": (FEATURES, "label", {"class_shares": {"a": 3, "b": 1, "c": 0}}),
    "sample": (FEATURES, "label", {"max_rows": 20}),
    "gaps": (WITH_GAPS, "label", {"missing": "keep"}),
    "text": (WITH_TEXT, "label", {}),
    "outcome": (FEATURES, OUTCOME, {}),
    "no labels": (FEATURES, None, {}),
    "no strength": (FEATURES, "label", {"strength": 0}),
    "target labels": (FEATURES, "label", {"target_label": SOME_LABELS}),
    "new label": (FEATURES, "label", {"target_label": WITH_NEW_LABEL}),
    "target outcomes": (FEATURES, OUTCOME, {"target_label": pl.when(mass=0).then(OUTCOME)}),
    "stated": (WITH_GAPS, "label", SMOOTH | {"missing": "keep", "match_values": True}),
    "stated outcome": (FEATURES, OUTCOME, SMOOTH | {"outcome": "numeric", "strength": "auto"}),
}


def tables(rows=(18, 15)):
    """The source, the target, and new rows of each. Whole-number arithmetic keeps them portable."""

    def table(first, rows, gain, shift):
        k = np.arange(first, first + rows)
        noise = (k[:, None] ** 2 * [37, 59, 83] + k[:, None] * [11, 7, 29]) % 101 / 32
        points = gain * (3 * np.eye(3)[k % 3] + noise) + shift
        return pl.DataFrame(points, schema=["x", "y", "z"]).with_columns(
            label=np.array(["a", "b", "c"])[k % 3], mass=k % 5
        )

    fitted = table(0, rows[0], 1, 0), table(30, rows[1], 1.5, 2)
    return *fitted, table(60, 4, 1, 0), table(70, 4, 1.5, 2)


def fit(options):
    features = WITH_GAPS if "features" in options else FEATURES
    return gsot.fit(*tables()[:2], label="label", **options | {"features": features})


def saved_results(model, name):
    """Everything that one of the `SAVED` models says, as lists."""
    (features, label, _), (_, target, new_source, new_target) = SAVED[name], tables((45, 30))
    new_source = pl.concat([new_source, new_source.with_columns(pl.col("x") + 40)])
    methods = ["inverse_transform", "novelty"] + ["predict", "predict_proba"] * (label is not None)
    rows = pl.concat([target[:3], new_target])
    columns = {
        part: rows.select(getattr(features.gsot, part)(model)).to_series() for part in methods
    }
    columns["transform"] = new_source.select(features.gsot.transform(model, label)).to_series()
    columns |= {part: getattr(model, part) for part in ("transported", "weights", "alpha", "beta")}
    columns["plan"] = model.plan[::20].to_struct()
    columns["unlabelled"] = new_source.select(features.gsot.transform(model, None)).to_series()
    columns["suggest"] = model.suggest(4)
    return {part: column.to_list() for part, column in columns.items()}


def _solution(solution):
    plan = np.zeros((len(solution.alpha), len(solution.beta)))
    plan[solution.plan["i"], solution.plan["j"]] = solution.plan["weight"]
    return {
        "plan": plan.tolist(),
        # Only the sums of the two potentials are determined.
        "potentials": (solution.alpha.to_numpy() + solution.beta.drop_nulls()[0]).tolist(),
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
    novelty = pl.concat([new_source, new_target]).select(FEATURES.gsot.novelty(model)).to_series()
    return _solution(model) | values | {"novelty": novelty.to_list()}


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
    for name in ("local_cluster", "fit", "transform", "transport", "harmonize"):
        found[f"dask.{name}"] = parameters(getattr(polars_gsot.dask, name))
    estimators = [estimator_fitted(), GroupSparseTransportAdapter(), *adapted_estimators()]
    for owner in (gsot.on("x"), fit(SMOOTH), *estimators):
        kind = type(owner)
        for name in dir(owner):
            is_inherited = any(hasattr(base, name) for base in kind.__mro__ if _is_foreign(base))
            if not name.startswith(("_", "set_")) and not is_inherited:
                found[f"{kind.__name__}.{name}"] = parameters(getattr(kind, name, None))
    for kind in map(type, estimators):
        found[kind.__name__] = parameters(kind.__init__)
    found |= {f"Options.{name}": [] for name in gsot.Options.__annotations__}
    for kind in (gsot.Report, gsot.Check):
        found |= {f"{kind.__name__}.{field.name}": [] for field in dataclasses.fields(kind)}
    return found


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
        "harmonize": FEATURES.gsot.harmonize("label"),
        "batch_effects": FEATURES.gsot.batch_effects("label"),
        "distance": FEATURES.gsot.distance("label", target=target),
    }
    frames = {name: source.select(each.struct.unnest()) for name, each in expressions.items()}
    frames |= {"model.plan": model.plan, "model.history": model.history}
    return {name: [[c.name, str(c.dtype)] for c in frame] for name, frame in frames.items()}


def estimator_fitted():
    source, target = (table.select("x", "y", "z").to_numpy() for table in tables()[:2])
    return GroupSparseTransport(**SMOOTH).fit(source, tables()[0]["label"].to_list(), target)


def adapted_estimators():
    source, target, *_ = tables((45, 30))
    rows, others = (table.select("x", "y", "z") for table in (source, target))
    return [
        AdaptedClassifier(LogisticRegression()).fit(rows, source["label"], X_target=others),
        AdaptedRegressor(Ridge()).fit(rows, source.select(OUTCOME).to_series(), X_target=others),
    ]


def adapted_results(estimators):
    rows, source = tables()[3].select("x", "y", "z"), tables((45, 30))[0]
    moved = [
        source.select(FEATURES.gsot.transform(fitted.model_, label).struct.unnest())
        for fitted, label in zip(estimators, ("label", OUTCOME), strict=True)
    ]
    return {
        "probabilities": estimators[0].predict_proba(rows).tolist(),
        "outcomes": estimators[1].predict(rows).tolist(),
        "transported": [frame.to_numpy().tolist() for frame in moved],
    }


if __name__ == "__main__":
    folder, model = Path(sys.argv[1]), fit(SMOOTH | {"tol": 1e-8})
    record = {"names": names(), "schemas": schemas(), "results": all_results()}
    record["saved"] = {}
    for name, (features, label, options) in SAVED.items():
        saved = gsot.fit(*tables((45, 30))[:2], features=features, label=label, **options)
        saved.save(folder / f"{name.replace(' ', '-')}.arrow", rows=True)
        record["saved"][name] = saved_results(saved, name)
    adapted = adapted_estimators()
    record["adapted"] = adapted_results(adapted)
    (folder / "adapted.pickle").write_bytes(pickle.dumps(adapted))
    (folder / "record.json").write_text(json.dumps(record) + "\n")
    (folder / "model.pickle").write_bytes(pickle.dumps((model, model.report)))
    (folder / "estimator.pickle").write_bytes(pickle.dumps(estimator_fitted()))
