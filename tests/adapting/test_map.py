"""What the map of a call without options keeps, and what comes back."""

import numpy as np
import polars as pl
import pytest
from helpers import COLUMNS, NAMES, drifted, matrix, table
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.metrics import log_loss
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier

import polars_gsot as gsot

SEEDS = pytest.mark.parametrize("seed", range(3))
GAINS, OFFSETS = np.array([1.4, 1, 0.8, 1, 1]), np.array([2, 0, -1, 0, 1])


def fit(xs, ys, xt, **options):
    target = xt if isinstance(xt, pl.DataFrame) else table(xt)
    return gsot.fit(table(xs, label=ys), target, features=NAMES, label="label", **options)


def on(model, method, x):
    return matrix(table(x).select(getattr(COLUMNS.gsot, method)(model)).to_series())


def faint(random, rows=3_000, share=0.1):
    """A rare class that lies a deviation away, with each row's true probability."""
    y = (random.random(rows) < share).astype(int)
    x = random.normal(size=(rows, 5)) + np.outer(y, [0.8, 0.6, 0, 0, 0])
    return x, y, expit(x @ [0.8, 0.6, 0, 0, 0] - 0.5 + np.log(share / (1 - share)))


@SEEDS
def test_a_rare_outcome_keeps_its_share_its_overlap_and_its_probabilities(seed):
    random = np.random.default_rng(seed)
    (xs, ys, _), (xt, yt, truth) = faint(random), faint(random)
    model = fit(xs, ys, xt * GAINS + OFFSETS)
    moved = matrix(model.transported)
    assert model.report.class_shares[1] == pytest.approx(0.1, abs=0.02)
    assert abs(moved - (xs * GAINS + OFFSETS)).mean() < 0.1
    before, after = (
        cross_val_score(KNeighborsClassifier(40), x / x.std(0), ys, scoring="roc_auc").mean()
        for x in (xs, moved)
    )
    assert after == pytest.approx(before, abs=0.02)
    learned = QuadraticDiscriminantAnalysis().fit(moved, ys).predict_proba(xt * GAINS + OFFSETS)
    for p in (learned, on(model, "predict_proba", xt * GAINS + OFFSETS)):
        assert log_loss(yt, p) < 1.04 * log_loss(yt, truth)


@SEEDS
def test_probabilities_follow_new_shares(seed):
    random = np.random.default_rng(seed)
    (xs, ys, _), (xt, yt, truth) = faint(random, share=0.5), faint(random, share=0.15)
    xs, xt = xs + np.outer(ys, [0, 0, 1.5, 0, 0]), xt + np.outer(yt, [0, 0, 1.5, 0, 0])
    truth = expit(np.log(truth / (1 - truth)) + 1.5 * xt[:, 2] - 1.125)
    model = fit(xs, ys, xt)
    assert_array_equal(matrix(model.transported), xs)
    assert model.report.class_shares[1] == pytest.approx(0.15, abs=0.08)
    assert log_loss(yt, on(model, "predict_proba", xt)) < 1.2 * log_loss(yt, truth)


def test_labelled_target_rows_are_a_sample_of_the_shares():
    random = np.random.default_rng(0)
    (xs, ys, _), (xt, yt, _) = faint(random), faint(random, share=0.35)
    target = table(xt + OFFSETS, known=pl.Series(yt).scatter(np.arange(300, len(yt)), None))
    shares = fit(xs, ys, target, target_label="known").report.class_shares
    assert shares[1] == pytest.approx(yt[:300].mean(), abs=0.05)


@pytest.mark.parametrize("options", [{}, {"max_rows": 150}, {"outcome": "numeric"}], ids=str)
def test_fitted_and_new_rows_take_one_path_whatever_their_labels(options):
    pair = drifted()
    model = fit(pair.xs, pair.ys, pair.xt, **options)
    assert_array_equal(on(model, "transform", pair.xs), matrix(model.transported))
    swapped = table(pair.xs, label=pair.ys[::-1]).select(COLUMNS.gsot.transform(model, "label"))
    assert_array_equal(matrix(swapped.to_series()), matrix(model.transported))


def test_counted_rows_move_as_the_repeated_rows_do():
    pair = drifted(60, shares=[0.4, 0.3, 0.2, 0.1])
    counts = np.random.default_rng(0).integers(1, 12, size=(2, 60))
    source, target = table(pair.xs, label=pair.ys, n=counts[0]), table(pair.xt, n=counts[1])
    counted = gsot.fit(source, target, features=NAMES, label="label", weight="n", target_weight="n")
    rows = [np.repeat(np.arange(60), copies) for copies in counts]
    repeated = fit(pair.xs[rows[0]], pair.ys[rows[0]], pair.xt[rows[1]])
    assert counted.report.class_shares == pytest.approx(repeated.report.class_shares, abs=0.01)
    assert abs(matrix(counted.transported)[rows[0]] - matrix(repeated.transported)).mean() < 0.1


@pytest.mark.parametrize("strength", [0.5, "auto"])
def test_rows_of_unit_length_keep_it_both_ways(strength):
    pair = drifted()
    xs, xt = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (pair.xs, pair.xt))
    model = fit(xs, pair.ys, xt, strength=strength)
    assert abs(matrix(model.transported) - xs).mean() > 0.1
    for found in (matrix(model.transported), on(model, "inverse_transform", xt)):
        assert_allclose(np.linalg.norm(found, axis=1), 1, atol=1e-6)


@SEEDS
@pytest.mark.parametrize("bend", [lambda x: np.exp(x / 3), lambda x: np.log(x + 5)], ids=range(2))
def test_the_way_back_undoes_a_curved_response(seed, bend):
    source, target, new = (drifted(900, seed=3 * seed + k) for k in range(3))

    def read(x):
        return np.c_[bend(x[:, 0]), x[:, 1:] + 3]

    back = on(fit(source.xs, source.ys, read(target.xs)), "inverse_transform", read(new.xs))
    assert np.sqrt(((back - new.xs) ** 2).mean(axis=0)).max() < 0.45
    assert back[:, 0].max() < 1.3 * new.xs[:, 0].max()


@pytest.mark.parametrize("decimals", [9, 0], ids=["distinct rows", "equal rows"])
def test_the_names_of_the_classes_decide_nothing(decimals):
    random = np.random.default_rng(0)
    xs, xt = random.normal(size=(2, 900, 5)).round(decimals)
    ys = random.choice(5, 900, p=[0.5, 0.25, 0.15, 0.07, 0.03])
    first, second = (fit(xs, y, xt + 0.2) for y in (ys, 4 - ys))
    assert first.report.shift_before == pytest.approx(second.report.shift_before)
    assert_allclose(matrix(first.transported), matrix(second.transported), atol=1e-3)
