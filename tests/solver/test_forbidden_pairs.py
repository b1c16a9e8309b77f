"""Infinite and huge costs in `gsot.solve`, against a linear program."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment, linprog
from scipy.spatial.distance import cdist

import polars_gsot as gsot

SHARP = {"smoothness": 1e-3, "group_sparsity": 0}


def costs(share, seed=0, shape=(60, 60)):
    random = np.random.default_rng(seed)
    plain = cdist(*(random.normal(size=(rows, 2)) for rows in shape), "sqeuclidean")
    return plain, (random.random(shape) < share) & ~np.eye(*shape, dtype=bool)


def solved(cost, **options):
    solution = gsot.solve(cost, np.arange(len(cost)) % 2, **options)
    plan = np.zeros(cost.shape)
    plan[solution.plan["i"], solution.plan["j"]] = solution.plan["weight"]
    return solution, plan


@pytest.mark.parametrize("barrier", [1e4, 1e9, 1e18, 1e300, np.inf])
@pytest.mark.parametrize("share", [0.01, 0.3, 0.9])
def test_a_barrier_keeps_pairs_apart_and_leaves_the_other_costs(barrier, share):
    plain, is_barred = costs(share)
    cost = np.where(is_barred, barrier, plain)
    solution, plan = solved(cost, **SHARP)
    least = cost[linear_sum_assignment(np.where(is_barred, np.inf, plain))].mean()
    assert not plan[is_barred].any()
    assert (plan * plain).sum() == pytest.approx(least, rel=0.005)
    paid = solution.report.transport_cost * solution.report.cost_scale
    assert paid == pytest.approx((plan * plain).sum())
    assert np.array_equal(solved(cost)[1], solved(np.where(is_barred, np.inf, plain))[1])


def test_the_potentials_certify_the_problem_as_it_was_given():
    plain, is_barred = costs(0.5, shape=(70, 50))
    cost = np.where(is_barred, np.inf, plain)
    solution, plan = solved(cost, smoothness=1, group_sparsity=0, cost_scale="max", tol=1e-9)
    report = solution.report
    assert report.cost_scale == plain[~is_barred].max()
    excess = np.add.outer(solution.alpha.to_numpy(), solution.beta.to_numpy())
    assert plan == pytest.approx((excess - cost / report.cost_scale).clip(0) / report.l2, abs=1e-9)


def test_a_chain_that_leaves_one_plan_finds_it():
    cost = np.where(np.tri(30) > 0, 1 + np.eye(30), np.inf)
    assert np.trace(solved(cost, **SHARP)[1]) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("barrier", [1e4, 1e9, 1e30])
def test_huge_costs_that_cannot_be_avoided_leave_the_others_too(barrier):
    plain, _ = costs(0)
    cost = plain.copy()
    cost[:40, 10:] = barrier
    plan, best = solved(cost, **SHARP)[1], linear_sum_assignment(cost.clip(max=1e4))
    assert plan[:40, 10:].sum() == pytest.approx(0.5, abs=1e-3)
    assert (plan * cost)[cost < barrier].sum() == pytest.approx(
        cost[best][cost[best] < barrier].sum() / 60, rel=0.02
    )


def test_far_clusters_that_must_exchange_mass_keep_the_usual_scale():
    random = np.random.default_rng(0)
    xs, xt = (random.normal(size=(90, 2)) + 1e4 * (np.arange(90) < k)[:, None] for k in (45, 20))
    cost = cdist(xs, xt, "sqeuclidean")
    spread = (cost - cost.mean(axis=0) - cost.mean(axis=1, keepdims=True)).std()
    assert solved(cost)[0].report.cost_scale == pytest.approx(spread)


def test_an_infeasible_problem_is_refused_with_its_rows_and_the_way_out():
    cost, _ = costs(0)
    cost[20:, 10:] = np.inf
    message = r"row 20 and 39 others have 66.67% .* 16.67%.* unmatched=0.50?1? or more"
    with pytest.raises(ValueError, match=message):
        solved(cost, strict=False)
    plan = solved(cost, unmatched=0.501)[1]
    assert plan.sum() == pytest.approx(0.499, abs=1e-3) and not plan[20:, 10:].any()


@pytest.mark.parametrize("seed", range(30))
def test_a_problem_is_refused_just_when_no_plan_exists(seed):
    random = np.random.default_rng(seed)
    m, n = random.integers(1, 15, 2)
    cost = np.where(random.random((m, n)) < 0.45, np.inf, random.random((m, n)))
    a, b = (weights / weights.sum() for weights in (random.random(m) ** 3, random.random(n) ** 3))
    sums = np.vstack([np.kron(np.eye(m), np.ones(n)), np.kron(np.ones(m), np.eye(n))])
    barred = linprog(np.isinf(cost).ravel() * 1.0, A_eq=sums, b_eq=np.r_[a, b]).fun
    if barred > 1e-9:
        with pytest.raises(ValueError, match="no plan"):
            solved(cost, weight=a, target_weight=b)
    else:
        assert not solved(cost, weight=a, target_weight=b)[1][np.isinf(cost)].any()


@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_a_cost_that_means_nothing_is_refused(value):
    with pytest.raises(ValueError, match="row 1, column 0"):
        solved(np.array([[0, 1], [value, 0]]))
