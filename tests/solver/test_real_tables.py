"""Weights, class shares, target labels, units and cost matrices."""

import data
import numpy as np
import polars as pl
import pytest
from helpers import CLEAR_ERRORS, FEATURES, STATED, assert_certified, dense, fit, small
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import polars_gsot as gsot

PAIR = small()
SOURCE, TARGET = PAIR.frames()
ROW = pl.int_range(pl.len())


def test_a_zero_weight_is_the_row_left_out_and_the_row_is_still_moved():
    model = fit(SOURCE, TARGET, weight=ROW != 3, target_weight=(ROW != 0) * 2.5, tol=1e-8, **STATED)
    kept = np.delete(np.arange(30), 3)
    without = fit(SOURCE[kept], TARGET[1:], tol=1e-8, **STATED)
    assert_allclose(dense(model)[kept, 1:], dense(without), atol=1e-8)
    as_new_row = SOURCE[3].select(FEATURES.gsot.transform(without, "label")).item()
    assert_allclose(model.transported[3], as_new_row, atol=1e-6)
    a, b = (np.arange(30) != 3) * 1.0, (np.arange(25) != 0) * 1.0
    assert_certified(model, PAIR, 1e-8, a, b)


def test_one_frame_reads_each_side_s_weights_and_labels_from_its_own_rows():
    target = TARGET.with_columns(mass=ROW + 1.0, known=pl.when(ROW < 2).then(1))
    source = SOURCE.with_columns(weight=30.0 - ROW)
    options = {"weight": "weight", "target_weight": "mass", "target_label": "known"}
    both = pl.concat([source, target], how="diagonal")
    moved = both.select(FEATURES.gsot.transport("label", is_target=ROW >= 30, **options))
    assert_array_equal(moved.to_series()[:30], fit(source, target, **options).transported)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": (ROW - 1).alias("w")}, r'"w" of the source has the weight -1.0 in row 0'),
        (
            {"target_weight": (ROW * 0).alias("w")},
            r'every weight in column "w" of the target is zero',
        ),
        ({"weight": pl.lit("heavy")}, "weights must be numeric"),
        (
            {"target_label": pl.lit(2), "class_shares": "source"},
            r"infeasible: the rows labelled 2 are 100.00% of the target",
        ),
        ({"target_label": pl.lit(9)}, r"label 9 in row 0, which is not a class of the source"),
        ({"class_shares": {0: 1, 1: 1}}, "lacks the label 2"),
        ({"class_shares": {0: 1, 1: 1, 2: 1, 7: 1}}, "has the label 7"),
        ({"class_shares": {0: 1, 1: 1, 2: 1}, "weight": pl.col("label")}, "a share but no weight"),
    ],
)
def test_impossible_masses_are_refused(options, message):
    with pytest.raises(CLEAR_ERRORS, match=message):
        fit(SOURCE, TARGET, **options)


def test_given_shares_set_each_class_s_mass_and_may_be_zero():
    model = fit(SOURCE, TARGET, class_shares={0: 3, 1: 0, 2: 1})
    masses = np.bincount(PAIR.ys, dense(model).sum(axis=1))
    assert_allclose(masses, [0.75, 0, 0.25], atol=1e-4)
    assert model.report.class_shares == pytest.approx({0: 0.75, 1: 0, 2: 0.25})
    assert np.isfinite(model.transported.to_numpy()).all()
    assert 1 not in TARGET.select(FEATURES.gsot.predict(model)).to_series()


def skewed():
    pair = data.blobs(900, 6, 3, separation=3)
    kept = np.random.default_rng(0).random(900) < np.array([1, 0.4, 0.1])[pair.yt]
    return data.Pair("skewed", pair.xs, pair.ys, pair.xt[kept], pair.yt[kept])


@pytest.mark.parametrize("options", [{}, {"class_shares": "estimate", "smoothness": 5}])
def test_shifted_shares_are_found_and_reported(options):
    pair = skewed()
    model = fit(*pair.frames(), **options)
    truth = np.bincount(pair.yt) / len(pair.yt)
    assert_allclose(list(model.report.class_shares.values()), truth, atol=0.03)
    again = fit(*pair.frames(), **options | {"class_shares": model.report.class_shares})
    assert_allclose(dense(again).sum(axis=1), dense(model).sum(axis=1), atol=1e-5)


@pytest.mark.parametrize(
    ("pair", "options"),
    [
        (skewed(), {"class_shares": None}),
        (skewed(), {"smoothness": 10}),
        (data.blobs(900, 6, 3, separation=3), {"mapping": "blend"}),
        (data.blobs(900, 6, 3, separation=3), {}),
    ],
)
def test_the_source_s_shares_stay_when_the_problem_is_stated_or_nothing_differs(pair, options):
    masses = dense(fit(*pair.frames(), **options)).sum(axis=1)
    assert abs(masses - 1 / len(masses)).sum() <= 1e-4


def test_estimated_shares_allow_for_the_target_s_labels():
    known = pl.when(ROW < 20).then(2)
    plan = dense(fit(SOURCE, TARGET, target_label=known, class_shares="estimate"))
    assert not plan[PAIR.ys != 2, :20].any()


@pytest.mark.parametrize("classes", [4, 1_200])
def test_a_large_fully_labelled_target_is_solved_class_by_class(classes):
    pair = data.blobs(1_200, 4, classes)
    source, target = pair.frames()
    plan = dense(fit(source, target.with_columns(known=pair.yt), target_label="known"))
    assert not plan[pair.ys[:, None] != pair.yt].any()


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean", "cosine", "manhattan"])
def test_standardize_scales_for_the_cost_alone(metric):
    xs, xt = PAIR.xs * [1e4, 1, 1e-3], PAIR.xt * [3, 1e5, 1] + 50
    options = {"metric": metric, "tol": 1e-8} | STATED
    model = fit(*data.Pair("", xs, PAIR.ys, xt, PAIR.yt).frames(), standardize=True, **options)
    scores = data.Pair("", data.standardised(xs), PAIR.ys, data.standardised(xt), PAIR.yt)
    by_hand = fit(*scores.frames(), **options)
    assert_allclose(dense(model), dense(by_hand), atol=1e-7)
    restored = (model.transported.to_numpy() - xt.mean(axis=0)) / xt.std(axis=0)
    assert_allclose(restored, by_hand.transported.to_numpy(), atol=1e-5)


def test_a_zero_row_has_no_cosine():
    pair = small(300, 300)
    pair.xt[204] = 0
    with pytest.raises(ValueError, match=r'row 204 of column "features" of the target.*no cosine'):
        fit(*pair.frames(), metric="cosine")


COST = cdist(PAIR.xs, PAIR.xt, "sqeuclidean")


@pytest.mark.parametrize(
    "cost", [COST, np.asfortranarray(COST), COST.tolist(), pl.DataFrame(COST), COST - 1e3]
)
def test_solve_takes_a_cost_matrix(cost):
    solution = gsot.solve(cost, [f"class {label}" for label in PAIR.ys], tol=1e-8)
    assert_allclose(dense(solution), dense(fit(SOURCE, TARGET, tol=1e-8, **STATED)), atol=1e-7)


@pytest.mark.parametrize(
    ("cost", "labels", "options", "message"),
    [
        (np.where(COST[4, 6] == COST, np.nan, COST), PAIR.ys, {}, "NaN in row 4, column 6"),
        (COST, PAIR.ys[:5], {}, "5 values for 30 rows"),
        (COST[None], PAIR.ys, {}, "2-D"),
        (COST, PAIR.ys, {"metric": "cosine"}, "not an option here"),
        (COST, PAIR.ys, {"class_shares": "estimate"}, "needs features"),
    ],
)
def test_solve_refuses_what_does_not_fit(cost, labels, options, message):
    with pytest.raises(CLEAR_ERRORS, match=message):
        gsot.solve(cost, labels, **options)
