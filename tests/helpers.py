"""Small problems, and plain dense versions of what the package computes."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import data
import numpy as np
import polars as pl
import pytest
from scipy.spatial.distance import cdist

import polars_gsot as gsot

ROOT = Path(__file__).resolve().parents[1]
FEATURES = pl.col("features")
# Naming a penalty turns off every choice that is not named too.
STATED = {"smoothness": 10}
# `fit` raises Python's own exceptions; inside a query Polars wraps the message in its own.
CLEAR_ERRORS = (ValueError, TypeError, MemoryError, RuntimeError, pl.exceptions.PolarsError)

needs_data = pytest.mark.skipif(not data.DATA.is_dir(), reason=f"no real data in {data.DATA}")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's process figures")


def small(m=30, n=25, width=3, classes=3, seed=0):
    pair = data.blobs(max(m, n), width, classes, separation=2, seed=seed)
    return data.Pair("small", pair.xs[:m], pair.ys[:m], pair.xt[:n], pair.yt[:n])


def fit(source, target, **options):
    return gsot.fit(source, target, features="features", label="label", **options)


NAMES = list("pqrst")
COLUMNS = pl.struct(NAMES)


def drifted(rows=400, classes=4, shares=None, target_rows=None, seed=0):
    """Clear classes in five columns, and a target that is stretched and moved far."""
    random = np.random.default_rng(seed)
    centres = 5 * np.eye(classes, 5) if classes <= 5 else 12 * random.normal(size=(classes, 5))
    ys, count = np.arange(rows) % classes, target_rows or rows
    yt = np.arange(count) % classes if shares is None else random.choice(classes, count, p=shares)
    xs, xt = (centres[y] + random.normal(size=(len(y), 5)) for y in (ys, yt))
    return data.Pair("drifted", xs, ys, 1.2 * xt + [7, -3, 1, 4, -6], yt)


def table(x, **others):
    columns = (pl.Series(name, values) for name, values in others.items())
    return pl.DataFrame(x, schema=NAMES, orient="row").with_columns(columns)


def fit_pair(pair, **options):
    source, target = table(pair.xs, label=pair.ys), table(pair.xt)
    return gsot.fit(source, target, features=NAMES, label="label", **options)


def nearest_accuracy(moved, pair):
    """On the target, of the nearest moved row's label."""
    return (pair.ys[cdist(pair.xt, moved).argmin(axis=1)] == pair.yt).mean()


def dense(solution):
    plan = np.zeros((len(solution.alpha), len(solution.beta)))
    plan[solution.plan["i"], solution.plan["j"]] = solution.plan["weight"]
    return plan


def matrix(column):
    if column.dtype == pl.Struct:
        return column.struct.unnest().to_numpy()
    return np.array(column.to_list(), dtype=float).reshape(len(column), -1)


def assert_certified(solution, pair, tol=1e-4, a=None, b=None, metric="sqeuclidean"):
    """Recomputes the certificate over every block, from the plan and the potentials alone."""
    report, plan = solution.report, dense(solution)
    cost = cdist(pair.xs, pair.xt, metric) / report.cost_scale
    alpha, beta = solution.alpha.to_numpy(), solution.beta.to_numpy()
    a = np.full(len(alpha), 1 / len(alpha)) if a is None else a / a.sum()
    b = np.full(len(beta), 1 / len(beta)) if b is None else b / b.sum()
    excess = np.maximum(alpha[:, None] + beta - cost, 0)
    primal, dual = (plan * cost).sum() + report.l2 / 2 * (plan**2).sum(), alpha @ a + beta @ b
    for label in np.unique(pair.ys):
        primal += report.l1 * np.linalg.norm(plan[pair.ys == label], axis=0).sum()
        norms = np.linalg.norm(excess[pair.ys == label], axis=0)
        dual -= (np.maximum(norms - report.l1, 0) ** 2).sum() / (2 * report.l2)
    row_errors, column_errors = plan.sum(axis=1) - a, plan.sum(axis=0) - b
    assert report.status == "converged"
    assert abs(row_errors).sum() + abs(column_errors).sum() <= 1.001 * tol
    assert abs(primal - dual - alpha @ row_errors - beta @ column_errors) <= 1.001 * tol * primal
    assert report.objective == pytest.approx(primal, rel=1e-7)
    assert (plan.sum(axis=1)[a > 0] > 0).all()


def python(script, **environment):
    """The command and environment that run a script in a new interpreter, with these helpers."""
    paths = [os.environ.get("PYTHONPATH", ""), str(ROOT / "benchmarks")]
    prelude = "import data, polars as pl, polars_gsot as gsot\n"
    return {
        "args": [sys.executable, "-c", prelude + textwrap.dedent(script)],
        "env": os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))} | environment,
    }


def run(script, **environment):
    done = subprocess.run(**python(script, **environment), capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode(), done.stderr.decode()
