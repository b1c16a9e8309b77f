"""The distance between two tables, against shifts of a known size and POT's exact transport."""

import datetime

import numpy as np
import ot
import polars as pl
import pytest
from helpers import COLUMNS, table

CENTRES = 5 * np.eye(3, 5)
EVEN = [1 / 3] * 3


def draw(rows, seed, mix=EVEN, shift=0.0, noise=1.0):
    random = np.random.default_rng(seed)
    kind = random.choice(3, rows, p=mix)
    return table(CENTRES[kind] + shift + noise * random.normal(size=(rows, 5)), kind=kind)


def between(source, target, label="kind", features=COLUMNS, **options):
    return source.select(features.gsot.distance(label, target=target, **options)).item()


REFERENCE = draw(600, seed=0)
VARIANCE = REFERENCE.drop("kind").var().sum_horizontal().item()


@pytest.mark.parametrize("rows", [1, 2, 300, 3_000])
@pytest.mark.parametrize("label", [None, "kind", "p"])
def test_a_table_is_at_no_distance_from_itself_in_any_order(rows, label):
    source = draw(rows, seed=1)
    found = between(source, source.reverse(), label)
    assert found == {"distance": 0, "p_value": 1, "from_shares": 0}


@pytest.mark.parametrize("rows", [15, 200, 5_000])
@pytest.mark.parametrize("shift", [3, 1e6])
def test_a_shift_is_measured_in_the_target_s_spread_for_any_number_of_rows(rows, shift):
    found = between(draw(rows, seed=1, shift=shift), REFERENCE)
    assert found["distance"] == pytest.approx(shift * np.sqrt(5 / VARIANCE), rel=0.15)
    assert found["p_value"] == 0.001 and found["from_shares"] < 0.15


@pytest.mark.parametrize("change", [{"mix": [0.8, 0.1, 0.1]}, {"noise": 3}], ids=str)
def test_other_changes_come_near_the_exact_wasserstein_distance(change):
    def exact(*frames):
        return ot.emd2([], [], ot.dist(*(frame.drop("kind").to_numpy() for frame in frames)))

    source = draw(600, seed=1, **change)
    chance = exact(source, draw(600, seed=2, **change)) + exact(REFERENCE, draw(600, seed=3))
    expected = np.sqrt((exact(source, REFERENCE) - chance / 2) / VARIANCE)
    assert between(source, REFERENCE)["distance"] == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize("label", ["kind", None])
def test_the_shares_explain_their_part(label):
    parts = [
        between(draw(600, 1, mix, shift), REFERENCE, label)["from_shares"]
        for mix, shift in [([0.7, 0.2, 0.1], 0), ([0.7, 0.2, 0.1], 1.3), (EVEN, 1.3)]
    ]
    assert parts[0] > 0.85 and 0.3 < parts[1] < 0.7 and parts[2] < 0.1


KINDS = {
    "heavy tails": lambda random, rows: random.standard_cauchy((rows, 5)),
    "rare flags": lambda random, rows: 1.0 * (random.random((rows, 5)) < 0.05),
    "units": lambda random, rows: random.lognormal(size=(rows, 5)) * 10.0 ** np.arange(5),
    "gaps": lambda random, rows: np.where(
        random.random((rows, 5)) < 0.4, np.nan, random.normal(size=(rows, 5))
    ),
}


@pytest.mark.filterwarnings("ignore:.*skipped for missing values")
@pytest.mark.parametrize("rows", [(60, 12), (8, 50)], ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_tables_of_one_distribution_raise_as_many_alarms_as_they_should(kind, rows):
    random, groups = np.random.default_rng(0), 150
    position = np.arange(groups * sum(rows))
    frame = table(
        KINDS[kind](random, len(position)),
        group=position // sum(rows),
        is_new=position % sum(rows) >= rows[0],
    )
    distance = COLUMNS.gsot.distance(None, is_target="is_new", missing="keep")
    found = frame.group_by("group").agg(d=distance).unnest("d")
    assert (found["p_value"] <= 0.1).mean() < 0.17 and 0.4 < found["p_value"].mean() < 0.65


def test_one_changed_column_among_many_is_found():
    source, target = np.random.default_rng(0).normal(size=(2, 200, 300))
    source[:, 7] *= 1.8
    assert between(pl.DataFrame({"x": source}), target, None, pl.col("x"))["p_value"] < 0.01


def test_weights_stand_for_the_mix_that_they_give():
    source = draw(1_500, seed=1, mix=[0.6, 0.2, 0.2])
    evening = pl.when(pl.col("kind") == 0).then(1).otherwise(3)
    assert between(source, REFERENCE)["p_value"] == 0.001
    assert between(source, REFERENCE, weight=evening)["p_value"] > 0.05
    assert between(REFERENCE, source, target_weight=evening)["p_value"] > 0.05


def test_text_and_a_sensor_that_wakes_count_but_dates_and_running_numbers_do_not():
    def records(seed, town="Ulm", spare=0.0):
        start = datetime.date(2020 + seed, 1, 1)
        return draw(300, seed).with_columns(
            id=pl.int_range(300) + 300 * seed,
            day=start + pl.duration(days=pl.int_range(300)),
            town=pl.when(pl.int_range(300) % 2 == 0).then(pl.lit(town)).otherwise(pl.lit("Linz")),
            spare=spare * pl.col("t"),
        )

    found = [
        between(source, records(0), features=pl.struct(pl.exclude("kind")))
        for source in (records(1), records(1, town="Graz"), records(1, spare=2.0))
    ]
    assert [result["p_value"] < 0.01 for result in found] == [False, True, True]
    assert found[0]["distance"] < min(result["distance"] for result in found[1:])


def test_a_dynamic_window_is_watched_against_a_lazy_reference():
    months = [
        draw(100 + 40 * k, seed=k + 1, shift=max(k - 1, 0)).with_columns(
            day=datetime.date(2024, k + 1, 9)
        )
        for k in range(4)
    ]
    distance = COLUMNS.gsot.distance("kind", target=REFERENCE.lazy())
    watch = pl.concat(months).lazy().group_by_dynamic("day", every="1mo").agg(d=distance).collect()
    assert watch["d"].to_list() == [between(month, REFERENCE) for month in months]
    assert (watch["d"].struct["p_value"] < 0.01).to_list() == [False, False, True, True]


def test_bad_rows_are_named_and_a_group_may_fail_alone():
    rows = draw(60, seed=1).with_columns(
        pl.when(pl.int_range(60) != 41).then("q"), site=pl.int_range(60) // 30
    )
    with pytest.raises(pl.exceptions.ComputeError, match="row 41"):
        between(rows, REFERENCE)
    with pytest.raises(pl.exceptions.ComputeError, match="raise max_iter"):
        between(rows, REFERENCE, missing="skip", max_iter=1, tol=1e-12)
    with pytest.raises(TypeError, match="'strength' is not an option"):
        between(rows, REFERENCE, strength=1)
    distance = COLUMNS.gsot.distance("kind", target=REFERENCE, on_error="null")
    with pytest.warns(UserWarning, match="could not be solved"):
        found = rows.group_by("site").agg(d=distance).sort("site").unnest("d")
    assert found["distance"].is_null().to_list() == [False, True]


@pytest.mark.parametrize("seed", range(40))
def test_any_small_tables_give_numbers_in_range(seed):
    random = np.random.default_rng(seed)
    odd = [pl.lit(2.0), pl.col("p") * 1e100, pl.col("p").round(), pl.col("p") * 1e-100]
    source, target = (
        draw(random.choice([1, 2, 5, 40]), seed + side).with_columns(
            odd[random.integers(4)].alias(name) for name in "pqrst"[seed % 5 :]
        )
        for side in (0, 100)
    )
    found = between(source, target, [None, "kind", pl.int_range(pl.len())][seed % 3])
    assert 0 <= found["distance"] < np.inf and 0 < found["p_value"] <= 1
    assert 0 <= found["from_shares"] <= 1
