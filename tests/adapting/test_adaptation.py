"""What a call without options decides, on generated tables whose truth is known."""

import pickle
import warnings
from dataclasses import replace

import data
import numpy as np
import polars as pl
import pytest
from helpers import (
    COLUMNS,
    NAMES,
    STATED,
    dense,
    drifted,
    fit,
    fit_pair,
    matrix,
    nearest_accuracy,
    table,
)
from numpy.testing import assert_allclose, assert_array_equal

import polars_gsot as gsot
from polars_gsot._display import summary

PAIR = drifted()
SEEDS = pytest.mark.parametrize("seed", range(4))


def moved(pair, **options):
    return matrix(fit_pair(pair, **options).transported)


def undrifted(pair):
    return replace(pair, xs=pair.xs.copy(), xt=(pair.xt - [7, -3, 1, 4, -6]) / 1.2)


def on(model, method, x, **labels):
    expression = getattr(COLUMNS.gsot, method)(model, *labels)
    return matrix(table(x, **labels).select(expression).to_series())


def shares(model):
    return np.array(list(model.report.class_shares.values()))


@SEEDS
@pytest.mark.parametrize("target_shares", [None, [0.7, 0.2, 0.1, 0]])
def test_a_target_that_differs_at_most_in_its_shares_moves_nothing(seed, target_shares):
    pair = undrifted(drifted(shares=target_shares, seed=seed))
    model = fit_pair(pair)
    assert (model.report.strength, model.report.reason) == (0, "no_shift")
    assert_array_equal(matrix(model.transported), pair.xs)
    assert_array_equal(on(model, "transform", pair.xt, label=pair.yt), pair.xt)
    assert_array_equal(on(model, "inverse_transform", pair.xt), pair.xt)
    assert (on(model, "predict", pair.xt)[:, 0] == pair.yt).mean() > 0.97
    assert_allclose(shares(model), np.bincount(pair.yt, minlength=4) / 400, atol=0.02)


@pytest.mark.parametrize(
    ("rows", "width", "blobs", "options"),
    [
        (900, 60, 3, {}),
        (4_000, 4, 30, {}),
        (4_000, 6, 6, {"max_rows": 500}),
        (2_500, 6, 6, {"missing": "keep"}),
        (2_500, 6, 6, {"outcome": "numeric"}),
    ],
    ids=range(5),
)
def test_the_order_of_the_rows_changes_nothing(rows, width, blobs, options):
    random = np.random.default_rng(0)
    centres, blob = 4 * random.normal(size=(blobs, width)) / width**0.25, np.arange(rows) % blobs
    xs, xt = (centres[blob] + random.normal(size=(rows, width)) for _ in range(2))
    xs[::7, 0] = np.nan if "missing" in options else xs[::7, 0]

    def in_order(i, j):
        pair = data.Pair("blobs", xs[i], blob[i] % 3, xt[j] + 1.5, None)
        return matrix(fit(*pair.frames(), **options).transported)[np.argsort(i)]

    shuffled = in_order(random.permutation(rows), random.permutation(rows))
    assert np.nanmean(abs(shuffled - in_order(np.arange(rows), np.arange(rows)))) < 1e-3


def topics(seed):
    """Like embeddings: two faint classes, in a cloud whose main directions depend on the seed."""
    random, labels = np.random.default_rng(seed), np.arange(800) % 2
    clusters = 1.5 * random.normal(size=(6, 200))[random.integers(6, size=800)]
    return 0.3 * clusters + random.normal(size=(800, 200)) + np.outer(labels, np.full(200, 0.1))


def test_faint_classes_are_not_swapped_for_the_target_s_topics():
    labels = np.arange(800) % 2
    source, target = data.Pair("", topics(0), labels, topics(1) + 1, labels).frames()
    predicted = target.select(pl.col("features").gsot.predict(fit(source, target))).to_series()
    assert (predicted.to_numpy() == labels).mean() > 0.6


def test_a_target_of_one_class_is_not_spread_over_all():
    pair = drifted(shares=[0, 1, 0, 0])
    model = fit_pair(replace(pair, xt=undrifted(pair).xt + 0.5))
    assert model.report.strength > 0.75 and shares(model)[1] > 0.97


@SEEDS
def test_labels_that_mean_nothing_gain_no_meaning(seed):
    random, labels = np.random.default_rng(seed), np.arange(120) % 3
    xs, xt = random.normal(size=(2, 120, 80))
    model = fit(*data.Pair("", xs, labels, xt + random.normal(size=80), None).frames())
    found = matrix(model.transported)
    assert abs(found - xs).mean() > 0.5 and np.allclose(model.weights, 1, atol=0.05)
    between = [sum(x[labels == label].mean(0) ** 2 for label in range(3)) for x in (
        found - found.mean(0), xs - xs.mean(0))]  # fmt: skip
    assert between[0].mean() < 1.1 * between[1].mean()


@pytest.mark.parametrize("rows", [6, 12])
def test_a_few_rows_of_many_columns_are_corrected_only_if_they_have_shifted(rows):
    random, labels = np.random.default_rng(0), np.arange(rows) % 2
    (xs, xt), offset = random.normal(size=(2, rows, 3_000)), random.normal(size=3_000)
    model = fit(*data.Pair("", xs, labels, xt + offset, None).frames())
    way, strength = (xt + offset - xs).mean(0), model.report.strength
    assert strength > 0.7
    assert abs((matrix(model.transported) - xs).mean(0) - strength * way).mean() < 0.1
    with warnings.catch_warnings(action="ignore"):
        assert fit(*data.Pair("", xs, labels, xt, None).frames()).report.strength == 0


@pytest.mark.parametrize("width", [1, 2, 5])
def test_three_rows_of_each_clear_class_are_enough_to_follow_a_large_shift(width):
    random, labels = np.random.default_rng(0), np.repeat([0, 1], 3)
    for xs in random.normal(size=(20, 6, width)) + 8 * labels[:, None]:
        source, target = pl.DataFrame({"x": xs, "y": labels}), pl.DataFrame({"x": xs + 100})
        model = gsot.fit(source, target, features="x", label="y")
        assert_array_equal(target.select(pl.col("x").gsot.predict(model))["x"], labels)


@pytest.mark.parametrize("rows", [(1, 400), (4, 400), (400, 3), (8, 400)])
def test_a_table_too_small_to_judge_is_left_alone_with_a_warning(rows):
    still = undrifted(PAIR)
    pair = data.Pair("", still.xs[: rows[0]], still.ys[: rows[0]], still.xt[: rows[1]], None)
    with pytest.warns(UserWarning, match="too few rows.*strength=1"):
        model = fit_pair(pair)
    assert model.report.reason == "too_few_rows"
    assert_array_equal(matrix(model.transported), pair.xs)


def test_the_doubt_is_large_where_a_new_mix_and_a_drift_look_alike():
    random, labels = np.random.default_rng(0), np.arange(1_000) % 2
    xs, xt = random.normal(size=(2, 1_000, 2)) + np.c_[1.5 * labels, 0 * labels]
    model = fit(*data.Pair("", xs, labels, xt + 1, None).frames())
    assert sum(model.report.explanations.values()) == pytest.approx(1)
    assert model.report.doubt > 0.03 > 0.02 > fit_pair(PAIR).report.doubt
    torn = replace(model.report, doubt=0.2)
    assert "explain the target about equally well" in summary.doubt(torn, is_numeric=False)


@pytest.mark.parametrize("options", [STATED, {"match_values": False}], ids=str)
def test_a_given_strength_goes_that_share_of_the_way(options):
    none, part, whole = (moved(PAIR, strength=strength, **options) for strength in (0, 0.3, 1))
    assert_array_equal(none, PAIR.xs)
    assert_allclose(part, 0.7 * PAIR.xs + 0.3 * whole, atol=1e-9)


@SEEDS
@pytest.mark.parametrize(
    ("rows", "truth"),
    [
        (400, [0.7, 0.1, 0.1, 0.1]),
        (400, [0.5, 0, 0.5, 0]),
        (40, [0.6, 0.3, 0.1, 0]),
        (3_000, np.arange(150) % 3 / 150),
    ],
    ids=["skewed", "absent", "small", "many"],
)
def test_shares_are_found_under_a_drift(seed, rows, truth):
    pair = drifted(max(rows, 400), len(truth), truth, rows, seed)
    model = fit_pair(pair)
    drawn = np.bincount(pair.yt, minlength=len(truth)) / rows
    assert abs(shares(model) - drawn).sum() < max(0.08, 4 / rows)
    assert nearest_accuracy(matrix(model.transported), pair) > 0.95
    assert model.weights.mean() == pytest.approx(1)
    assert_allclose(np.bincount(pair.ys, model.weights) / len(pair.ys), shares(model), atol=1e-12)


@pytest.mark.parametrize("side", ["xs", "xt"])
@pytest.mark.parametrize("value", [9999, -1e30])
@pytest.mark.parametrize("options", [{}, {"standardize": True}], ids=str)
def test_outliers_change_little_and_supply_no_values(side, value, options):
    spoilt = getattr(PAIR, side).copy()
    spoilt[[3, 50, 77], [1, 1, 4]] = value
    found = moved(replace(PAIR, **{side: spoilt}), **options)
    assert np.median(abs(found - moved(PAIR, **options))) < 0.1
    assert abs(found[abs(spoilt) < 99] if side == "xs" else found).max() < 25


@pytest.mark.parametrize("source_unit", [1e-6, 1, 1e4])
def test_a_column_s_unit_changes_little_even_if_only_the_target_has_it(source_unit):
    units = [np.array([1, unit, 1, 1, 1]) for unit in (source_unit, 1e4)]
    model = fit_pair(replace(PAIR, xs=PAIR.xs * units[0], xt=PAIR.xt * units[1]))
    assert model.report.standardize and not fit_pair(PAIR).report.standardize
    assert abs(matrix(model.transported) / units[1] - moved(PAIR, standardize=True)).mean() < 0.2


@pytest.mark.parametrize("classes", [10, 160])
def test_scaling_does_not_blur_classes_that_lie_in_a_row(classes):
    pair = data.chain(classes)
    assert nearest_accuracy(fit(*pair.frames()).transported.to_numpy(), pair) > 0.95


def test_pixels_counts_and_components_are_not_scaled():
    random = np.random.default_rng(0)
    counts = random.poisson(np.geomspace(0.01, 2, 60) ** 2, size=(600, 60))
    pixels = random.random((600, 64)) * np.geomspace(1e-3, 1, 64) ** 0.3
    components = random.normal(size=(600, 12)) * np.geomspace(30, 1, 12)
    for x in (counts, pixels, components):
        pair = data.Pair("", x[:300], np.arange(300) % 2, x[300:], None)
        assert not fit(*pair.frames()).report.standardize


@pytest.mark.parametrize("side", ["xs", "xt"])
@pytest.mark.parametrize("values", [[5, 5], [0.3, 0.1 + 0.2], [0, 1e-17]], ids=str)
@pytest.mark.parametrize("options", [{}, {"standardize": True}], ids=str)
def test_a_column_that_is_constant_up_to_rounding_does_no_harm(side, values, options):
    flat = getattr(PAIR, side).copy()
    flat[:, 4] = np.resize(values, 400)
    pair = replace(PAIR, **{side: flat})
    model = fit_pair(pair, **options)
    assert nearest_accuracy(matrix(model.transported), pair) > 0.97
    assert abs(on(model, "transform", pair.xs + 0.01, label=pair.ys)).max() < 30


@SEEDS
@pytest.mark.parametrize("count", [20, 120])
@pytest.mark.parametrize("away", [[0, 0, 0, 0, 16], [-9, -9, 0, 0, -9]], ids=str)
def test_a_new_population_is_flagged_and_draws_no_rows(seed, count, away):
    pair = drifted(seed=seed)
    centre = np.add([7, -3, 1, 4, -6], away)
    pair.xt[:count] = centre + np.random.default_rng(seed).normal(size=(count, 5))
    model = pickle.loads(pickle.dumps(fit_pair(pair)))
    assert model.report.unmatched == pytest.approx(count / 400, abs=0.01)
    assert model.plan["weight"].sum() == pytest.approx(1 - model.report.unmatched, abs=1e-4)
    assert model.plan["j"].min() >= count
    assert np.linalg.norm(matrix(model.transported) - centre, axis=1).min() > 6
    novelty = on(model, "novelty", pair.xt)[:, 0]
    assert novelty[:count].min() > 0.5 and np.quantile(novelty[count:], 0.98) < 0.5
    assert fit_pair(pair, unmatched=0).plan["j"].min() == 0


def test_a_stated_model_also_knows_what_is_new():
    novelty = on(fit_pair(PAIR, **STATED), "novelty", np.vstack([PAIR.xt, PAIR.xt[:1] + 30]))
    assert np.median(novelty) < 0.1 and novelty[-1] > 0.9


@pytest.mark.parametrize("strength", [0.5, 1])
@pytest.mark.parametrize("kind", ["counts", "amounts", "levels"])
def test_moved_and_new_rows_take_values_like_the_target_s(kind, strength):
    random, labels = np.random.default_rng(0), np.arange(1_200) % 4
    rates = 0.1 + 4 * np.eye(4, 5)[labels]
    xs, xt = (random.poisson(factor * rates).astype(float) for factor in (1, 5))
    if kind == "amounts":
        xs, xt = (x * random.uniform(0.5, 1.5, x.shape) for x in (xs, xt))
    elif kind == "levels":
        xs, xt = xs.clip(max=4), 2 * xt.clip(max=4)
    model = fit_pair(data.Pair("", xs[:800], labels[:800], xt, labels), strength=strength)
    copy = pickle.loads(pickle.dumps(model))
    for found in (matrix(model.transported), on(copy, "transform", xs[800:], label=labels[800:])):
        assert found.min() == 0
        fewest, most = (xt == 0).mean(), ((xt if strength == 1 else xs) == 0).mean()
        assert fewest - 0.05 < (found == 0).mean() < most + 0.05
        assert kind == "amounts" or (found % 1 == 0).all()
        if kind == "levels" and strength == 1:
            assert set(found.ravel()) == set(xt.ravel())
    back = on(copy, "inverse_transform", xt)
    assert back.min() == 0 and (back[xt == 0] == 0).all()


def test_matched_values_have_the_target_s_quantiles():
    pair = replace(PAIR, xt=np.exp(PAIR.xt / 4))
    levels = np.linspace(0.05, 0.95, 10)
    found = np.quantile(moved(pair, match_values=True, **STATED), levels, axis=0)
    assert_allclose(found, np.quantile(pair.xt, levels, axis=0), rtol=0.03)


@pytest.mark.parametrize("share", [0.05, 0.2])
def test_the_inverse_undoes_the_drift_and_keeps_an_effect(share):
    pair, is_treated = drifted(800), np.random.default_rng(1).random(800) < share
    original = undrifted(pair).xt
    pair.xt[is_treated, 4] += 2.5 * 1.2
    back = on(fit_pair(pair), "inverse_transform", pair.xt)
    assert abs(back - original)[:, :4].mean() < 0.25
    changes = (back - original)[:, 4]
    assert changes[is_treated].mean() - changes[~is_treated].mean() > 0.7 * 2.5


def test_the_report_and_the_summary_say_what_happened():
    pair = undrifted(PAIR)
    pair.xt[:, 2] += 9
    model = fit_pair(pair)
    report = model.report
    assert (report.strength, report.match_values, report.unmatched) == (1, True, 0)
    assert report.shift_before > 0.5 > 0.05 > report.shift_after
    assert next(iter(report.shifted_columns)) == "r"
    assert report.shifted_columns["r"] == pytest.approx(9 / pair.xs[:, 2].std(), rel=0.1)
    summary = " ".join(repr(model).split())
    assert summary.startswith("Model Result The target has drifted") and '"r" by 3.' in summary
    stated = fit_pair(pair, **STATED).report
    assert (stated.strength, stated.standardize, stated.match_values) == (1, False, False)


@pytest.mark.parametrize("options", [STATED, {}], ids=str)
def test_given_unmatched_mass_spares_a_population_of_either_side(options):
    pair = undrifted(PAIR)
    pair.xs[:40, 4] += 12
    pair.xt[:40, 4] -= 12
    model = fit_pair(replace(pair, xt=pair.xt + 1), unmatched=0.12, **options)
    plan = dense(model)
    assert plan.sum() == pytest.approx(0.88, abs=1e-4)
    assert plan[:40].sum() + plan[:, :40].sum() < 0.01
    assert matrix(model.transported)[:40, 4].min() > max(7, pair.xt[:, 4].max() + 1)


def test_columns_in_another_order_give_the_same_decision():
    source, target = table(PAIR.xs, label=PAIR.ys), table(PAIR.xt)
    model = gsot.fit(source, target, features=NAMES[::-1], label="label")
    assert_allclose(matrix(model.transported)[:, ::-1], moved(PAIR), atol=0.02)
