"""The estimate of a frozen model's accuracy, against the labels that it never sees."""

import numpy as np
import polars as pl
import pytest
from helpers import CLEAR_ERRORS, COLUMNS, NAMES, drifted, table
from scipy.stats import norm
from sklearn.linear_model import LogisticRegression

import polars_gsot as gsot

PAIR = drifted()
SOURCE = table(PAIR.xs, label=PAIR.ys)


def estimate(rows, source=SOURCE, **options):
    found = COLUMNS.gsot.expected_accuracy("guess", source=source, label="label", **options)
    return rows.select(found).item()


def test_a_model_that_is_sure_and_wrong_under_a_drift_is_found_out():
    frozen = LogisticRegression().fit(PAIR.xs, PAIR.ys)
    guess = frozen.predict(PAIR.xt)
    found, truth = estimate(table(PAIR.xt, guess=guess)), (guess == PAIR.yt).mean()
    assert frozen.predict_proba(PAIR.xt).max(axis=1).mean() > truth + 0.3
    assert found["accuracy"] == pytest.approx(truth, abs=0.03)
    assert found["low"] < truth < found["high"]


@pytest.mark.parametrize("threshold", [0.5, 1.5])
def test_between_two_normal_classes_it_is_near_the_closed_form(threshold):
    exact, errors = (norm.cdf(threshold) + norm.sf(threshold - 1)) / 2, []
    for random in map(np.random.default_rng, range(8)):
        ys, yt = random.integers(2, size=(2, 3_000))
        xs, xt = (random.normal(size=(3_000, 5)) + np.outer(y, np.eye(5)[0]) for y in (ys, yt))
        found = estimate(table(xt, guess=xt[:, 0] > threshold), table(xs, label=ys == 1))
        assert found["low"] < exact < found["high"] < found["low"] + 0.15
        errors.append(abs(found["accuracy"] - exact))
    assert np.mean(errors) < 0.02


def test_it_is_the_weighted_mean_of_the_fit_s_probabilities():
    random = np.random.default_rng(0)
    rows = table(PAIR.xt, guess=random.integers(4, size=400), w=random.random(400))
    model = gsot.fit(SOURCE, rows, features=NAMES, label="label", target_weight="w")
    p = rows.select(COLUMNS.gsot.predict_proba(model).struct.unnest()).to_numpy()
    expected = np.average(p[np.arange(400), rows["guess"]], weights=rows["w"])
    assert estimate(rows, target_weight="w")["accuracy"] == pytest.approx(expected, abs=1e-12)


def test_the_interval_widens_with_the_shift_and_as_rows_are_few():
    def width(x):
        found = estimate(table(x, guess=(PAIR.yt * (np.arange(400) % 3 > 0))[: len(x)]))
        return found["high"] - found["low"]

    calm = drifted(seed=1).xs
    assert width(calm) + 0.05 < min(width(calm[:30]), width(PAIR.xt))


def test_each_period_is_judged_as_it_would_be_alone():
    rows = table(PAIR.xt, guess=PAIR.yt, week=np.arange(400) // 100)
    found = COLUMNS.gsot.expected_accuracy("guess", source=SOURCE.lazy(), label="label")
    weeks = rows.lazy().group_by("week").agg(found=found).sort("week").collect()
    assert weeks["found"].to_list() == [estimate(week) for week in rows.partition_by("week")]


@pytest.mark.filterwarnings("ignore:.*skipped for missing values")
def test_a_group_that_is_too_small_or_has_no_usable_row_gets_nulls():
    rows = table(PAIR.xt, guess=PAIR.yt, week=np.searchsorted([3, 50], np.arange(400), "right"))
    rows = rows.with_columns(pl.when(pl.col("week") != 1).then("q"))
    found = COLUMNS.gsot.expected_accuracy("guess", source=SOURCE, label="label", missing="skip")
    with pytest.warns(UserWarning, match="too few rows.*null"):
        weeks = rows.group_by("week").agg(found=found).sort("week").unnest("found")
    assert weeks.null_count().row(0) == (0, 2, 2, 2) and weeks["accuracy"][2] > 0.9


def test_a_missing_prediction_is_named_or_not_counted():
    rows = table(PAIR.xt, guess=PAIR.yt).with_columns(
        pl.when(pl.int_range(400) % 5 != 3).then("guess")
    )
    with pytest.raises(CLEAR_ERRORS, match=r'"guess".*80 missing.*row 3'):
        estimate(rows)
    assert estimate(rows, missing="skip")["accuracy"] > 0.95


def test_a_class_that_the_source_lacks_counts_as_wrong():
    with pytest.warns(UserWarning, match="label 9 in row 0.*count as wrong"):
        found = estimate(table(PAIR.xt, guess=np.where(PAIR.yt == 0, 9, PAIR.yt)))
    assert found["accuracy"] == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize(
    ("guess", "label", "message"),
    [
        (PAIR.yt / 4 + 0.1, PAIR.ys, r'"guess".*0.1 in row 0.*must be classes'),
        (PAIR.yt.astype(str), PAIR.ys, r'"guess".*row 0.*not a class of the source'),
        (PAIR.yt + 10, PAIR.ys, r'"guess".*row 0.*not a class of the source'),
        (np.repeat(["a", "B"], 200), np.repeat(["a", "b"], 200), "row 200.*only in case"),
        (PAIR.yt, PAIR.xs[:, 0], '"label".*numeric outcome'),
        (PAIR.yt, np.arange(400), "three source rows each"),
    ],
)
def test_what_cannot_be_compared_is_refused(guess, label, message):
    with pytest.raises(CLEAR_ERRORS, match=message):
        estimate(table(PAIR.xt, guess=guess), table(PAIR.xs, label=label))
