"""The optimum, against independent solvers and published values."""

import itertools

import cvxpy as cp
import data
import numpy as np
import ot
import polars as pl
import pytest
from families import Task, families
from helpers import FEATURES, assert_certified, dense, fit, needs_data, small
from scipy.spatial.distance import cdist

import polars_gsot as gsot

pytestmark = pytest.mark.any_polars
SOLVERS = pytest.mark.parametrize("solver", ["newton", "lbfgs"])
PAPER_GRID = data.paper_grid(rhos=(0.2, 0.8))
RELATIVE_GRID = [
    {"smoothness": smoothness, "group_sparsity": sparsity}
    for smoothness, sparsity in itertools.product((0.01, 1, 100), (0, 1, 100))
]


def conic_optimum(cost, labels, report, a, b, forbidden=None):
    plan = cp.Variable(cost.shape, nonneg=True)
    norms = sum(cp.sum(cp.norm(plan[labels == label], axis=0)) for label in np.unique(labels))
    value = cp.sum(cp.multiply(plan, cost)) + report.l2 / 2 * cp.sum_squares(plan)
    constraints = [cp.sum(plan, axis=1) == a / a.sum(), cp.sum(plan, axis=0) == b / b.sum()]
    if forbidden is not None:
        constraints.append(cp.sum(cp.multiply(plan, forbidden)) == 0)
    problem = cp.Problem(cp.Minimize(value + report.l1 * norms), constraints)
    return problem.solve(solver=cp.CLARABEL), plan.value


@SOLVERS
@pytest.mark.parametrize(
    "options",
    [
        {"smoothness": 10, "group_sparsity": 10},
        {"smoothness": 0.5, "group_sparsity": 0},
        {"gamma": 1, "rho": 0.8, "cost_scale": "max"},
        {"gamma": 5, "rho": 0.3, "cost_scale": 7.0},
        {"smoothness": 2, "metric": "euclidean"},
        {"smoothness": 2, "metric": "cosine"},
        {"smoothness": 2, "metric": "manhattan", "cost_scale": "max"},
    ],
    ids=str,
)
def test_plan_and_objective_match_a_conic_solver(solver, options):
    pair = small()
    model = fit(*pair.frames(), solver=solver, tol=1e-8, **options)
    metric = options.get("metric", "sqeuclidean").replace("manhattan", "cityblock")
    cost = cdist(pair.xs, pair.xt, metric)
    centred = cost - cost.mean(axis=0) - cost.mean(axis=1, keepdims=True) + cost.mean()
    scale = options.get("cost_scale", "spread")
    scale = {"spread": centred.std(), "max": cost.max()}.get(scale, scale)
    value, plan = conic_optimum(cost / scale, pair.ys, model.report, np.ones(30), np.ones(25))
    assert model.report.cost_scale == pytest.approx(scale)
    assert model.report.objective == pytest.approx(value, rel=1e-6)
    assert abs(dense(model) - plan).sum() < 5e-3
    assert_certified(model, pair, 1e-8, metric=metric)


@SOLVERS
def test_weights_and_target_labels_match_a_conic_solver(solver):
    pair, random = small(), np.random.default_rng(1)
    a, b = random.random(30) * (np.arange(30) != 4), random.random(25) * (np.arange(25) != 9)
    known = [(label + 1) % 3 if j % 5 == 0 else None for j, label in enumerate(pair.yt.tolist())]
    cost = cdist(pair.xs, pair.xt, "sqeuclidean")
    solution = gsot.solve(
        cost, pair.ys, weight=a, target_weight=b, target_label=known, solver=solver, tol=1e-8
    )
    forbidden = np.array([[k is not None and k != label for k in known] for label in pair.ys])
    scaled = cost / solution.report.cost_scale
    value, plan = conic_optimum(scaled, pair.ys, solution.report, a, b, forbidden)
    assert solution.report.objective == pytest.approx(value, rel=1e-6)
    assert abs(dense(solution) - plan).sum() < 5e-3
    assert not dense(solution)[forbidden].any()


@SOLVERS
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_without_the_group_penalty_it_is_pots_smooth_transport(solver):
    pair = small(60, 50)
    model = fit(*pair.frames(), smoothness=1, group_sparsity=0, solver=solver, tol=1e-7)
    cost = cdist(pair.xs, pair.xt, "sqeuclidean") / model.report.cost_scale
    plan = ot.smooth.smooth_ot_dual(
        ot.unif(60), ot.unif(50), cost, model.report.l2, stopThr=1e-15, numItermax=10_000
    )
    assert abs(dense(model) - plan).sum() < 1e-4


@needs_data
@SOLVERS
@pytest.mark.parametrize(
    ("options", "objective"),
    [
        ({"smoothness": 10, "group_sparsity": 10}, 17.884),
        ({"gamma": 10, "rho": 0.8, "cost_scale": "max"}, 0.95693),
        ({"gamma": 1, "rho": 0.8, "cost_scale": "max"}, 0.27985),
        ({"gamma": 0.1, "rho": 0.8, "cost_scale": "max"}, 0.20067),
        ({"gamma": 0.01, "rho": 0.4, "cost_scale": "max"}, 0.16962),
    ],
    ids=str,
)
def test_surf_meets_the_reference_optima(solver, options, objective):
    model = fit(*data.surf().frames(), solver=solver, **options)
    assert model.report.objective == pytest.approx(objective, rel=1e-4)


@needs_data
@SOLVERS
def test_a_lazy_query_meets_the_reference_optimum_on_the_digits(solver):
    digits = pl.scan_parquet(data.DATA / "digits.parquet")
    options = {"smoothness": 10, "group_sparsity": 10, "solver": solver}
    report = (FEATURES / 255).gsot.report("label", target=digits.filter(domain="mnist"), **options)
    row = digits.filter(domain="usps").select(report).collect().item()
    assert row["status"] == "converged"
    assert row["objective"] == pytest.approx(3.9791, rel=1e-4)


@SOLVERS
def test_a_large_gamma_does_not_end_on_an_empty_plan(solver):
    pair = data.chain(10)
    model = fit(*pair.frames(), gamma=1000, rho=0.8, cost_scale="max", solver=solver)
    assert_certified(model, pair)
    assert model.report.objective == pytest.approx(253.06, abs=0.03)


def awkward(kind):
    pair = small(*{"tall": (900, 12), "flat": (12, 900)}.get(kind, (600, 550)), 5, 4)
    if kind == "outliers":
        pair.xs[3] += 1e3
        pair.xt[7] -= 300
    elif kind == "duplicates":
        pair.xs[:], pair.xt[:] = (pair.xs / 2).round(), (pair.xt / 2).round()
    elif kind == "unequal classes":
        pair.ys[:] = np.random.default_rng(0).geometric(0.6, 600)
    return pair


@pytest.mark.parametrize(
    "load",
    [
        *(
            pytest.param(lambda kind=kind: awkward(kind), id=kind)
            for kind in ("tall", "flat", "outliers", "duplicates", "unequal classes")
        ),
        pytest.param(lambda: data.chain(60), id="chain"),
        pytest.param(lambda: data.digits().sample(600), id="digits", marks=needs_data),
        pytest.param(lambda: data.surf("webcam", "dslr"), id="SURF", marks=needs_data),
        pytest.param(
            lambda: next(families()["gas"].pairs()).sample(500), id="gas", marks=needs_data
        ),
        pytest.param(
            lambda: Task("", next(families()["heart"].pairs()), True).pair,
            id="heart",
            marks=needs_data,
        ),
    ],
)
@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_every_setting_converges_without_tuning(load, tol):
    pair = load()
    for options in PAPER_GRID + RELATIVE_GRID:
        assert_certified(fit(*pair.frames(), tol=tol, **options), pair, tol)


@SOLVERS
@pytest.mark.parametrize("unmatched", [0.05, 0.3, 0.9])
@pytest.mark.parametrize(
    "options",
    [
        {"smoothness": 10, "group_sparsity": 5},
        {"smoothness": 0.3, "group_sparsity": 0, "metric": "euclidean"},
        {"gamma": 0.1, "rho": 0.8, "cost_scale": "max"},
    ],
    ids=str,
)
def test_a_partial_plan_matches_a_conic_solver(solver, unmatched, options):
    pair, a = small(), np.arange(30) % 4 + 1.0
    source, target = pair.frames()
    model = fit(
        source.with_columns(a=a),
        target,
        weight="a",
        unmatched=unmatched,
        solver=solver,
        tol=1e-7,
        **options,
    )
    report, plan = model.report, cp.Variable((30, 25), nonneg=True)
    cost = cdist(pair.xs, pair.xt, options.get("metric", "sqeuclidean")) / report.cost_scale
    norms = sum(cp.sum(cp.norm(plan[pair.ys == label], axis=0)) for label in range(3))
    value = cp.sum(cp.multiply(plan, cost)) + report.l2 / 2 * cp.sum_squares(plan)
    limits = [cp.sum(plan, axis=1) <= a / a.sum(), cp.sum(plan, axis=0) <= 1 / 25]
    problem = cp.Problem(
        cp.Minimize(value + report.l1 * norms), [*limits, cp.sum(plan) == 1 - unmatched]
    )
    assert report.objective == pytest.approx(problem.solve(solver=cp.CLARABEL), rel=1e-5)
    assert abs(dense(model) - plan.value).sum() < 5e-3
    assert max(report.duality_gap, report.marginal_error) <= 1e-7
