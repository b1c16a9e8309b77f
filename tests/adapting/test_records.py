"""Tables as a business keeps them: their bookkeeping columns, and what makes a row valid."""

import pickle

import data
import numpy as np
import polars as pl
import pytest
from helpers import COLUMNS, NAMES, drifted, matrix, table
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal

import polars_gsot as gsot

PAIR = drifted(600)
ROW = pl.int_range(pl.len())
STRENGTHS = pytest.mark.parametrize("strength", ["auto", 0.4])


def fit(source, target, **options):
    features = source.drop("label").columns
    return gsot.fit(source, target, features=features, label="label", **options)


@pytest.mark.parametrize(
    "column",
    [
        lambda first: ROW + first,
        lambda first: (ROW + first) * 7_919 % 1_200,
        lambda first: 1.7e9 + 3_600.5 * (ROW + 3 * first),
        lambda first: 2_006 + (ROW + first) // 300,
        lambda first: pl.from_epoch(86_400 * (ROW + first)),
    ],
    ids=["running", "shuffled", "seconds", "year", "datetime"],
)
@pytest.mark.parametrize("has_drifted", [False, True])
def test_a_column_that_names_or_orders_rows_is_no_evidence_and_stays(column, has_drifted):
    source, target = table(PAIR.xs, label=PAIR.ys), table(PAIR.xt)
    target = target if has_drifted else table(drifted(600, seed=1).xs)
    plain = fit(source, target)
    source, target = source.with_columns(key=column(0)), target.with_columns(key=column(600))
    model = fit(source, target)
    assert (model.report.strength, model.report.kept_columns) == (has_drifted, ("key",))
    assert '"key"' in repr(model).split("left unchanged")[-1].split("Rows")[0]
    moved = model.transported.struct.unnest()
    assert_frame_equal(moved.select("key"), source.select("key"), check_dtypes=False)
    assert abs(moved[NAMES].to_numpy() - matrix(plain.transported)).mean() < 1e-3


def households(seed, boom):
    random, label = np.random.default_rng(seed), np.arange(600) % 3
    adults, children = 1 + random.poisson(boom * (1 + label)), random.poisson(boom, 600)
    spending = random.gamma(1 + 5 * np.eye(3, 4)[label]) * boom ** np.arange(4)
    low, region = random.normal(4 * label + 5 * boom, 2), random.choice(3, 600, p=[0.6, 0.3, 0.1])
    columns = {"adults": adults, "children": children, "people": adults + children}
    columns |= {f"share {k}": spending[:, k] / spending.sum(1) for k in range(4)}
    columns |= {"low": low, "high": low + random.exponential(0.5, 600)}
    columns |= {f"region {k}": 1 * (region == (k + seed) % 3) for k in range(3)}
    return pl.DataFrame(columns | {"label": label})


@STRENGTHS
@pytest.mark.parametrize("outcome", ["classes", "numeric"])
def test_what_holds_in_every_row_of_both_tables_holds_in_moved_rows(strength, outcome):
    source, target, new = households(0, 1), households(1, 2), households(3, 1)
    model = pickle.loads(pickle.dumps(fit(source, target, strength=strength, outcome=outcome)))
    features = pl.struct(source.drop("label").columns)
    for start, moved in (
        (source, model.transported),
        (new, new.select(features.gsot.transform(model, "label")).to_series()),
        (target, target.select(features.gsot.inverse_transform(model)).to_series()),
    ):
        rows = moved.struct.unnest()
        assert (rows["low"] - start["low"]).abs().min() > 0
        assert (rows["low"] - start["low"]).abs().mean() > 1
        assert_array_equal(rows["adults"] + rows["children"], rows["people"])
        assert (rows["people"] % 1 == 0).all() and (rows["low"] < rows["high"]).all()
        shares, regions = (rows.select(f"^{name}.*$").to_numpy() for name in ("share", "region"))
        assert_allclose(shares.sum(1), 1, atol=1e-9)
        assert shares.min() >= 0 and (np.sort(regions) == [0, 0, 1]).all()


@STRENGTHS
@pytest.mark.parametrize("outcome", ["classes", "numeric"])
def test_a_new_extreme_value_stays_extreme(strength, outcome):
    source = table(PAIR.xs, label=PAIR.ys)
    model = fit(source, table(PAIR.xt), strength=strength, outcome=outcome)
    heights = np.array([-1e6, -40, 10, 20, 500])
    new = source[[0] * 5].with_columns(t=heights)
    moved = new.select(COLUMNS.gsot.transform(model, "label").struct.unnest())["t"].to_numpy()
    expected = heights + model.report.strength * (0.2 * heights - 6)
    assert_allclose(moved, expected, rtol=0.2, atol=1)


def customers(seed, share_of_owners, offset=0.0):
    random = np.random.default_rng(seed)
    owns, income = random.random(1_500) < share_of_owners, random.normal(size=1_500)
    return pl.DataFrame(
        {
            "home": np.where(owns, "owns", "rents"),
            "income": income + 2 * owns + offset,
            "debt": random.normal(size=1_500) + 3 * owns - offset,
            "label": income + random.normal(size=1_500) > 0,
        }
    )


@pytest.mark.parametrize("outcome", ["classes", "numeric"])
def test_other_customers_are_no_drift_but_another_scale_is(outcome):
    source = customers(0, 0.2)
    others = fit(source, customers(1, 0.8), outcome=outcome)
    assert (others.report.strength, others.report.reason) == (0, "categories")
    assert_frame_equal(others.transported.struct.unnest(), source.drop("label"))
    assert fit(source, customers(1, 0.8, offset=6), outcome=outcome).report.strength > 0.9


def measurements(seed, mean_outcome, drift):
    random = np.random.default_rng(seed)
    outcome = random.normal(mean_outcome, 1, 800)
    x = np.outer(outcome, np.linspace(0.5, 1.5, 8)) + random.normal(0, 0.5, (800, 8)) + drift
    return x, outcome


@pytest.mark.parametrize(
    ("mean_outcome", "drift"), [(2, 0), (0, np.resize([3, -3], 8))], ids=["outcome", "drift"]
)
def test_a_numeric_outcome_may_shift_and_so_may_its_measurements(mean_outcome, drift):
    pair = data.Pair("", *measurements(0, 0, 0), *measurements(1, mean_outcome, drift))
    source, target = pair.frames()
    model = gsot.fit(source, target, features="features", label="label")
    predicted = target.select(gsot.on("features").predict(model)).to_series().to_numpy()
    assert abs((predicted - pair.yt).mean()) < 0.3
