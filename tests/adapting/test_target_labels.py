"""A few labelled target rows: which to ask for, adapting with them, and checking on them."""

import pickle
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from helpers import COLUMNS, NAMES, ROOT, STATED, drifted, fit_pair, nearest_accuracy, table
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_series_equal
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import polars_gsot as gsot
from polars_gsot._fitting import streaming

PAIR = drifted()


def with_labels(pair, rows):
    is_known = pl.int_range(pl.len()).is_in(list(rows))
    return table(pair.xt).with_columns(known=pl.when(is_known).then(pl.Series(pair.yt)))


def fit(pair, rows=range(30), **options):
    source, target = table(pair.xs, label=pair.ys), with_labels(pair, rows)
    return gsot.fit(source, target, features=NAMES, label="label", target_label="known", **options)


def moved(model):
    return model.transported.struct.unnest().to_numpy()


def predicted(model, rows):
    return table(rows).select(COLUMNS.gsot.predict(model)).to_series().to_numpy()


def reloaded(model):
    return pickle.loads(pickle.dumps(model))


def undrifted(pair):
    return replace(pair, xt=(pair.xt - [7, -3, 1, 4, -6]) / 1.2)


def with_outcomes(shift, drift, rows=400):
    """Every column rises with the outcome, so a drift of all of them looks like a higher one."""
    random = np.random.default_rng(0)
    ys, yt = random.normal(size=rows), random.normal(size=rows) + shift
    xs, xt = (y[:, None] + 0.5 * random.normal(size=(rows, 5)) for y in (ys, yt))
    return replace(PAIR, xs=xs, ys=ys, xt=xt + drift, yt=yt)


@pytest.mark.parametrize("has_drifted", [True, False])
def test_labels_put_right_two_classes_that_have_changed_places(has_drifted):
    pair = PAIR if has_drifted else undrifted(PAIR)
    pair = replace(pair, yt=np.array([1, 0, 2, 3])[pair.yt])
    assert nearest_accuracy(moved(fit_pair(pair)), pair) < 0.55
    model = fit(pair)
    assert model.report.reason == ("drift" if has_drifted else "labels")
    assert nearest_accuracy(moved(model), pair) > 0.93
    assert_array_equal(predicted(reloaded(model), pair.xt), predicted(model, pair.xt))


@pytest.mark.parametrize("seed", range(4))
def test_labels_that_agree_with_the_source_move_nothing(seed):
    for pair in (undrifted(drifted(seed=seed)), with_outcomes(0, 0)):
        assert_array_equal(moved(fit(pair, range(30 * seed, 30 * seed + 30))), pair.xs)


def test_labels_tell_a_new_mix_from_a_drift():
    random, ys = np.random.default_rng(0), np.arange(1_000) % 2
    yt = (random.random(1_000) < 0.9).astype(int)
    xs, xt = (random.normal(size=(1_000, 5)) + 1.5 * np.outer(y, np.eye(5)[0]) for y in (ys, yt))
    for truth, rows in ((yt, xt + np.eye(5)[1]), (ys, xs + np.array([0.6, 1, 0, 0, 0]))):
        model = fit(replace(PAIR, xs=xs, ys=ys, xt=rows, yt=truth), range(60))
        assert model.report.class_shares[1] == pytest.approx(truth.mean(), abs=0.12)


@pytest.mark.parametrize(("shift", "drift"), [(1.5, 0), (0, 1.5), (1.5, -1.5)])
def test_outcomes_tell_a_higher_outcome_from_a_drift(shift, drift):
    pair = with_outcomes(shift, drift)
    model = fit(pair)
    assert (moved(model) - pair.xs).mean() == pytest.approx(drift, abs=0.25)
    errors = predicted(reloaded(model), pair.xt) - pair.yt
    assert not errors[:30].any() and abs(errors).mean() < 0.3


@pytest.mark.parametrize("options", [{}, {"strength": 0}, {"max_rows": 100}], ids=str)
def test_predictions_agree_with_the_given_labels_even_if_those_are_wrong(options):
    pair = replace(PAIR, yt=np.r_[(PAIR.yt[:3] + 1) % 4, PAIR.yt[3:]])
    model = reloaded(fit(pair, range(60), **options))
    assert_array_equal(predicted(model, pair.xt[:60]), pair.yt[:60])


@pytest.mark.parametrize("is_numeric", [False, True])
def test_a_long_stream_keeps_its_few_labels(monkeypatch, is_numeric):
    monkeypatch.setattr(streaming, "_DRAWN_VALUES", 0)
    pair, rows = with_outcomes(0, 1, 9_000) if is_numeric else drifted(9_000), range(7, 9_000, 451)
    tables = table(pair.xs, label=pair.ys).lazy(), with_labels(pair, rows).lazy()
    model = gsot.fit(*tables, features=NAMES, label="label", target_label="known", max_rows=200)
    assert set(rows) <= set(model.plan["j"]) and not set(rows) & set(model.suggest(500))


def test_a_label_that_the_source_lacks_marks_a_population_that_draws_no_rows():
    pair = replace(PAIR, xs=PAIR.xs[PAIR.ys < 3], ys=PAIR.ys[PAIR.ys < 3])
    with pytest.warns(UserWarning, match="label 3 in row 3.*new population"):
        model = fit(pair)
    assert (pair.yt[model.plan["j"]] == 3).mean() < 0.01
    assert model.report.unmatched == pytest.approx(0.25, abs=0.02)
    novelty = table(pair.xt).select(COLUMNS.gsot.novelty(reloaded(model))).to_series().to_numpy()
    assert ((novelty > 0.5) == (pair.yt == 3)).mean() > 0.97
    with pytest.warns(UserWarning, match="new population"):
        assert not {3, 7} & set(fit(pair, **STATED).plan["j"])


@pytest.mark.parametrize("names", [["Ash ", "elm", "oak", "yew"], ["A", "E", "O", "Y"], range(4)])
def test_labels_that_look_like_a_mistake_are_refused(names):
    spelled = np.array(["ash", "elm", "oak", "yew"])
    with pytest.raises(ValueError, match="in row 0, which is not a class of the source"):
        fit(replace(PAIR, ys=spelled[PAIR.ys], yt=np.array(names)[PAIR.yt]))


@pytest.mark.parametrize("options", [{}, {"max_rows": 1_000}, STATED], ids=str)
def test_suggested_rows_cover_every_class_and_a_small_population(options):
    pair = drifted(500, target_rows=3_000)
    pair = replace(pair, xt=np.r_[pair.xt[:-20], pair.xt[-20:] * 0.3 + 25])
    model = fit_pair(pair, **options)
    rows = model.suggest(12)
    assert rows.n_unique() == 12 and rows.max() >= 2_980 and set(pair.yt[rows]) == {0, 1, 2, 3}
    assert_series_equal(reloaded(model).suggest(20).head(12), rows)


def test_suggested_rows_are_in_doubt_whatever_the_order_and_have_no_label_yet():
    pair = replace(PAIR, xs=PAIR.xs + np.random.default_rng(1).normal(0, 2, PAIR.xs.shape))
    pair = replace(pair, xt=pair.xt + np.random.default_rng(2).normal(0, 2.4, pair.xt.shape))
    model = fit_pair(pair)
    shares = table(pair.xt).select(COLUMNS.gsot.predict_proba(model).struct.unnest())
    sureness, rows = shares.max_horizontal(), model.suggest(30)
    assert sureness[rows].mean() < sureness.mean()
    assert_array_equal(399 - fit_pair(replace(pair, xt=pair.xt[::-1])).suggest(30), rows)
    assert sorted([*fit(pair, rows).suggest(1_000), *rows]) == list(range(400))
    assert model.suggest(0).is_empty()
    with pytest.raises(ValueError, match="n must be a positive whole number"):
        model.suggest(-1)


def test_positions_count_the_rows_that_were_skipped():
    pair = replace(PAIR, xt=np.where(np.arange(400)[:, None] < 10, np.nan, PAIR.xt))
    assert sorted(fit_pair(pair, missing="skip").suggest(400)) == list(range(10, 400))


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_model_suggests_rows(version):
    model = gsot.load(ROOT / f"tests/fixtures/format-{version}.arrow")
    assert set(model.suggest(5)) <= set(model.plan["j"]) and model.suggest(5).n_unique() == 5


@pytest.mark.parametrize("options", [{}, STATED | {"class_shares": "estimate"}], ids=str)
@pytest.mark.parametrize("estimator", [None, KNeighborsClassifier(1)], ids=["simple", "own"])
def test_no_row_is_scored_by_a_fit_that_saw_its_label(estimator, options):
    random = np.random.default_rng(0)
    pair = replace(PAIR, ys=random.integers(4, size=400), yt=random.integers(4, size=400))
    model = reloaded(fit(pair, range(60), **options))
    verdict = gsot.check(model, with_labels(pair, range(70)).reverse(), estimator=estimator)
    assert verdict.rows == 70 and verdict.after < 0.42 and verdict.interval[0] < 0


def test_each_seen_row_is_scored_as_by_a_fit_without_its_label():
    pair = replace(PAIR, yt=np.array([1, 0, 2, 3])[PAIR.yt])
    for row in range(4):
        target = with_labels(pair, [row])
        found = gsot.check(fit(pair, range(4)), target)
        assert found == gsot.check(fit(pair, set(range(4)) - {row}), target)


@pytest.mark.parametrize("convert", [pl.DataFrame.clone, pl.DataFrame.to_pandas])
def test_check_trains_the_user_s_pipeline_on_text_and_gaps(convert):
    def rows(x, y):
        city = np.array(["Oslo", "Bern"])[np.arange(400) % 2]
        gaps = pl.when(pl.int_range(400) % 9 > 0).then("t")
        return table(x, kind=np.array(list("abcd"))[y], city=city).with_columns(gaps)

    source, target, names = rows(PAIR.xs, PAIR.ys), rows(PAIR.xt, PAIR.yt), [*NAMES, "city"]
    model = gsot.fit(source, target, features=names, label="kind", missing="keep")
    encode = make_column_transformer((OneHotEncoder(), ["city"]), remainder="passthrough")
    learner = make_pipeline(encode, HistGradientBoostingClassifier(max_iter=5))
    verdict = gsot.check(reloaded(model), convert(target), estimator=learner)
    expected = [
        learner.fit(frame[names], source["kind"]).score(target[names], target["kind"])
        for frame in (source, model.transported.struct.unnest())
    ]
    assert_allclose([verdict.before, verdict.after], expected)
    assert "HistGradientBoostingClassifier" in repr(verdict)


def test_check_takes_a_regressor_for_a_numeric_outcome():
    pair = with_outcomes(0, 1.5)
    model, target = fit(pair), with_labels(pair, range(50))
    verdict = gsot.check(model, target, estimator=LinearRegression())
    assert verdict.measure == "R²" and verdict.before < 0 < 0.85 < verdict.after
    assert "a ridge regression" in repr(gsot.check(model, target))
    with pytest.raises(TypeError, match="must be a regressor"):
        gsot.check(model, target, estimator=LogisticRegression())


def test_the_label_of_a_check_is_never_guessed_from_an_expression():
    source, target = table(PAIR.xs, grade=PAIR.ys), table(PAIR.xt, grade=PAIR.yt)
    model = gsot.fit(source, target, features=NAMES, label=pl.col("grade") > 1)
    with pytest.raises(pl.exceptions.ColumnNotFoundError, match='no column "label"'):
        gsot.check(model, target)
