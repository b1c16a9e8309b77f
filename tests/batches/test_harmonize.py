"""Correcting batches for analysis, against the rows as they were before any batch's effect."""

import datetime
import pickle

import numpy as np
import polars as pl
import pytest
from helpers import COLUMNS, NAMES, matrix, table
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal
from scipy import stats

import polars_gsot as gsot

CENTRES = 7 * np.eye(3, 5)
EVEN = [1 / 3] * 3


def batches(mixes, rows=300, drift=1.0, seed=0):
    """A frame of batches with these mixes of three kinds, and its rows without their offsets."""
    random, sizes = np.random.default_rng(seed), np.broadcast_to(rows, len(mixes))
    kind = np.concatenate([random.choice(3, n, p=mix) for n, mix in zip(sizes, mixes, strict=True)])
    site = np.repeat(np.arange(len(mixes)), sizes)
    truth = CENTRES[kind] + random.normal(size=(len(kind), 5))
    offsets = random.normal(0, drift, (len(mixes), 5))
    return table(truth + offsets[site], site=site, kind=kind), truth


def harmonized(frame, batch="site", *arguments, **options):
    return matrix(frame.select(COLUMNS.gsot.harmonize(batch, *arguments, **options)).to_series())


def error(found, truth):
    """In deviations of the noise, but for a shift of all rows."""
    return np.sqrt(np.nanvar(found - truth, axis=0).mean())


MIXES = {
    "alike": [EVEN] * 4,
    "opposite": [[0.8, 0.1, 0.1], [0.1, 0.1, 0.8]],
    "one kind": [[1, 0, 0], EVEN],
    "linked by a third": [[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0]],
}


@pytest.mark.parametrize(
    "label", [None, "kind", pl.when(pl.col("site") != 1).then("kind")], ids=str
)
@pytest.mark.parametrize("mixes", MIXES)
def test_offsets_go_and_each_row_keeps_its_kind_and_its_noise(mixes, label):
    frame, truth = batches(MIXES[mixes], rows=500)
    assert (
        error(harmonized(frame, "site", label), truth) < 0.2 < error(frame[NAMES].to_numpy(), truth)
    )


def test_far_batches_meet_in_the_middle_and_a_reference_stays():
    frame, truth = batches([EVEN] * 3, drift=1e4)
    rows, found = frame[NAMES].to_numpy(), harmonized(frame)
    assert error(found, truth) < 0.2
    assert_allclose(found.mean(axis=0), rows.mean(axis=0), atol=0.1)
    found = harmonized(frame, reference=1)
    assert_array_equal(found[300:600], rows[300:600])
    assert error(found, truth) < 0.2
    assert_allclose(harmonized(frame, reference=1, strength=0.25), 0.75 * rows + 0.25 * found)


@pytest.mark.parametrize("convert", [pl.DataFrame.lazy, pl.DataFrame.to_pandas])
def test_a_later_batch_joins_a_table(convert):
    frame, truth = batches([EVEN, [0.5, 0.5, 0]])
    found = harmonized(frame[300:], label="kind", reference=convert(frame[:300].drop("kind")))
    assert error(np.r_[frame[NAMES].to_numpy()[:300], found], truth) < 0.2


@pytest.mark.parametrize(("label", "share_left"), [(None, 0.4), ("kind", 0.1)])
def test_each_population_gets_a_correction_of_its_own(label, share_left):
    frame, truth = batches([EVEN] * 2, rows=1_500)
    frame = frame.with_columns(pl.col("t") + 2 * pl.col("site") * (pl.col("kind") - 1))
    found, (site, kind) = harmonized(frame, "site", label), frame["site", "kind"].to_numpy().T
    for population in range(3):
        means = [(found - truth)[(kind == population) & (site == k), 4].mean() for k in (0, 1)]
        assert abs(means[0] - means[1]) < 2 * share_left


@pytest.mark.parametrize("label", [None, "treated"])
@pytest.mark.parametrize(("rows", "sites"), [(12, 2), (120, 4), (600, 20)])
def test_pooled_tests_keep_their_false_positives_and_their_power(rows, sites, label):
    random, site, treated = (
        np.random.default_rng(0),
        np.arange(rows) % sites,
        np.arange(rows) // sites % 2,
    )
    width, size = 20_000 if rows == 12 else 1_500, 14 / np.sqrt(rows)
    truth = random.normal(size=(rows, width)) + size * np.outer(treated, np.arange(width) < 100)
    frame = pl.DataFrame(
        {"x": truth + random.normal(size=(sites, width))[site], "site": site, "treated": treated}
    )
    found = frame.select(gsot.on("x").harmonize("site", label))["x"].to_numpy()
    hits = stats.ttest_ind(found[treated == 0], found[treated == 1]).pvalue < 0.05
    assert hits[100:].mean() < 0.08 and hits[:100].mean() > 0.95


def test_covariates_keep_their_effects_in_each_class():
    (frame, truth), random = batches([EVEN] * 3), np.random.default_rng(1)
    site, kind = frame["site"].to_numpy(), frame["kind"].to_numpy()
    age, is_ill = random.uniform(20, 50, 900) + 15 * site, random.random(900) < 0.1 + 0.4 * site
    effects = np.outer(0.1 * age * (kind + 1), [0, 0, 0, 1, 0]) + np.outer(is_ill, [0, 0, 0, 0, 3])
    others = {"site": site, "kind": kind, "age": age, "state": np.where(is_ill, "ill", "well")}
    frame = table(frame[NAMES].to_numpy() + effects, **others)
    assert error(harmonized(frame, "site", "kind", ["age", "state"]), truth + effects) < 0.2
    assert error(harmonized(frame, "site", "kind"), truth + effects) > 0.5


def test_tiny_batches_borrow_from_the_others():
    random, (lab, day) = np.random.default_rng(0), np.divmod(np.arange(600) // 2, 20)
    truth = random.normal(size=(600, 5))
    rows = truth + random.normal(size=(15, 5))[lab] + random.normal(size=(20, 5))[day]
    frame = table(rows, lab=lab, day=day).with_columns(both=pl.col("lab") * 20 + pl.col("day"))
    means_removed = frame.select(pl.col(NAMES) - pl.col(NAMES).mean().over("both")).to_numpy()
    errors = [
        error(corrected, truth)
        for corrected in (
            harmonized(frame, ["lab", "day"]),
            harmonized(frame, "both"),
            means_removed,
        )
    ]
    assert errors[0] < 0.45 and errors == sorted(errors)


@pytest.mark.parametrize("factors", [[100] * 5, [1, 1e-3, 1, 1, 60]], ids=str)
def test_a_batch_in_other_units_is_converted(factors):
    frame, _ = batches([EVEN] * 2, rows=1_000)
    expected, rows = harmonized(frame, reference=1), frame[NAMES].to_numpy()
    frame = table(np.r_[rows[:1_000] * factors, rows[1_000:]], site=frame["site"])
    assert error(harmonized(frame, reference=1), expected) < 0.2
    model = gsot.fit(frame[:1_000], frame[1_000:], features=NAMES, label=None)
    assert error(matrix(model.transported), expected[:1_000]) < 0.25


def test_a_batch_of_one_far_population_is_not_taken_for_another_unit():
    random, kind = np.random.default_rng(0), np.r_[np.zeros(300), np.arange(600) % 2]
    truth = 100 * kind[:, None] + random.normal(size=(900, 5))
    assert error(harmonized(table(truth, site=np.arange(900) < 300)), truth) < 0.1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gap", [6, 7])
def test_two_pure_batches_stay_apart_when_a_third_holds_both_kinds(gap, seed):
    random, site = np.random.default_rng(seed), np.repeat([0, 1, 2], [500, 500, 300])
    truth = random.normal(size=(1_300, 5))
    truth[:, 0] += gap * np.where(site < 2, site, np.arange(1_300) % 2)
    frame = table(truth + random.normal(0, 0.5, (3, 5))[site], site=site)
    assert error(harmonized(frame), truth) < 0.3


@pytest.mark.parametrize("drift", [1, 10])
def test_hundreds_of_batches_meet(drift):
    frame, truth = batches([EVEN] * 300, rows=40, drift=drift)
    assert error(harmonized(frame), truth) < 0.3


def test_other_columns_gaps_and_relations_survive():
    frame, truth = batches([EVEN] * 2)
    row = pl.int_range(600)
    frame = frame.with_columns(
        pl.when(row % 4 > 0).then("t"),
        id=row,
        flag=row % 7 == 0,
        city=pl.format("city {}", row % 3),
        day=pl.lit(datetime.date(2024, 1, 1)) + pl.duration(days="site"),
        total=pl.col("p") + pl.col("q"),
    )
    moved = pl.struct(pl.exclude("site", "kind")).gsot.harmonize("day", missing="keep")
    found = frame.select(moved.struct.unnest())
    assert_frame_equal(
        found["id", "flag", "city", "day"], frame["id", "flag", "city", "day"], check_dtypes=False
    )
    assert (
        found["t"].is_null().equals(frame["t"].is_null())
        and error(found[NAMES].to_numpy(), truth) < 0.2
    )
    assert_allclose(found["total"], found["p"] + found["q"], atol=1e-6)
    with pytest.warns(UserWarning, match="skipped"):
        assert np.isnan(harmonized(frame, missing="skip")[::4]).all()


def test_the_order_of_the_rows_and_rows_without_weight_change_nothing():
    frame, _ = batches([EVEN] * 2, rows=900)
    found = harmonized(frame, max_rows=300)
    assert_allclose(harmonized(frame.reverse(), max_rows=300)[::-1], found, atol=1e-6)
    more = pl.concat([frame.with_columns(w=1), frame.with_columns(pl.col("p") + 3, w=0)])
    assert_allclose(harmonized(more, weight="w", max_rows=300)[:1_800], found, atol=1e-6)


def test_a_long_table_is_corrected_from_a_sample_and_a_small_batch_in_it_from_all_its_rows():
    frame, truth = batches([EVEN] * 3, rows=[200_000, 100_000, 200])
    found = harmonized(frame, reference=0)
    assert error(found[:-200], truth[:-200]) < 0.05 and error(found[-400:], truth[-400:]) < 0.2


def test_groups_of_a_lazy_query_are_corrected_apart():
    parts = [batches([EVEN] * 2, rows=90, seed=k)[0].with_columns(study=k) for k in range(3)]
    moved = COLUMNS.gsot.harmonize("site").over("study").struct.unnest()
    found = pl.concat(parts).lazy().select(moved).collect().to_numpy()
    assert_array_equal(found, np.concatenate([harmonized(part) for part in parts]))


def test_the_effects_say_how_far_each_batch_moved_and_how_it_mixes():
    frame, truth = batches([EVEN] * 3, drift=0)
    frame = frame.with_columns(
        pl.col("t") + 6 * (pl.col("site") == 2), pl.format("lab {}", "site").alias("site")
    )
    effects = frame.select(COLUMNS.gsot.batch_effects("site", reference="lab 0").struct.unnest())
    assert effects["batch", "rows"].rows() == [("lab 1", 300), ("lab 2", 300), ("lab 0", 300)]
    assert_allclose(effects["moved"], [0, 6 / np.sqrt(truth.var(axis=0).sum()), 0], atol=0.15)
    assert effects["mixing_before"][1] < 0.05 and effects["mixing_after"].min() > 0.85


def test_transport_without_labels_keeps_each_row_s_noise_also_in_a_saved_model():
    frame, truth = batches([[0.7, 0.3, 0], EVEN], rows=600)
    source, target = frame[:600], frame[600:]
    model = pickle.loads(pickle.dumps(gsot.fit(source[:500], target, features=NAMES, label=None)))
    moved = source.select(COLUMNS.gsot.transform(model, None).struct.unnest())
    assert_allclose(moved[:500], matrix(model.transported))
    assert error(pl.concat([moved, target[NAMES]]).to_numpy(), truth) < 0.2
    back = moved.select(COLUMNS.gsot.inverse_transform(model).struct.unnest())
    assert error(back.to_numpy(), source[NAMES].to_numpy()) < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": (pl.col("site") * 2).alias("dose")}, '"dose" is wholly determined'),
        ({"covariates": pl.format("arm {}", "site").alias("arm")}, '"arm=arm 0" is wholly'),
        ({"covariates": pl.col("site") * 99 + pl.int_range(60) % 3}, "almost wholly determined"),
        ({"reference": 7}, "no row belongs to the reference"),
        ({"batch": pl.int_range(60)}, "every row is a batch of its own"),
        ({"batch": pl.when(pl.int_range(60) != 4).then("site")}, '"site".*missing.*row 4'),
        ({"weight": pl.col("site")}, "every weight of a batch is zero"),
        ({"memory_limit": 100}, "memory_limit"),
    ],
    ids=range(8),
)
def test_what_cannot_be_corrected_is_refused(options, message):
    with pytest.raises(pl.exceptions.ComputeError, match=message):
        harmonized(batches([EVEN] * 2, rows=30)[0], **options)


@pytest.mark.parametrize("seed", range(30))
def test_any_small_table_gives_finite_rows(seed):
    random = np.random.default_rng(seed)
    sizes = random.choice([1, 2, 5, 70], random.integers(1, 5))
    frame, _ = batches([EVEN] * (len(sizes) + 1), rows=[3, *sizes], seed=seed)
    odd = [
        pl.lit(2.0),
        pl.col("p") * 1e100,
        pl.col("p").round(),
        pl.col("p") * 1e-100,
        pl.col("site"),
    ]
    frame = frame.with_columns(odd[random.integers(5)].alias(name) for name in NAMES[seed % 5 :])
    assert np.isfinite(harmonized(frame, "site", [None, "kind"][seed % 2])).all()
    assert_array_equal(harmonized(frame, pl.lit(0)), frame[NAMES].to_numpy())


@pytest.mark.parametrize("label", [None, "kind"])
@pytest.mark.parametrize("gains", [[2, 0.5, 1.5, 1, 1], [3] * 5, [1e3, 1, 1, 1, 1]], ids=str)
def test_an_instrument_s_gain_goes(gains, label):
    frame, truth = batches([EVEN] * 4, rows=400, drift=0)
    frame = frame.with_columns(table(np.r_[truth[:400] * gains, truth[400:]]))
    assert error(harmonized(frame, "site", label, reference=1)[:400], truth[:400]) < 0.25


def test_a_precise_instrument_keeps_its_level_and_the_gaps_between_its_populations():
    random, (site, kind) = np.random.default_rng(0), np.divmod(np.arange(1_200) % 4, 2)
    levels = 37 + np.outer(kind, [4, 0, 0, 0, 0])
    noise = random.normal(size=(1_200, 5)) * np.where(site, 0.5, 0.04)[:, None]
    found = harmonized(table(levels + noise, site=site))
    for population in range(4):
        assert_allclose(found[population::4].mean(axis=0), levels[population], atol=0.15)


@pytest.mark.parametrize(("count", "offset"), [(5, 273), (12, 273), (8, 1e6)])
def test_one_far_batch_among_many_comes_back(count, offset):
    frame, truth = batches([EVEN] * count, rows=100, drift=0)
    frame = frame.with_columns(pl.col("t") + offset * (pl.col("site") == 0))
    assert error(harmonized(frame), truth) < 0.2


@pytest.mark.parametrize("seed", range(8))
def test_small_wide_batches_all_meet(seed):
    random, site = np.random.default_rng(seed), np.arange(80) // 20
    rows = random.normal(size=(80, 200)) + random.normal(0, 1.5, (4, 200))[site]
    found = pl.DataFrame({"x": rows, "site": site}).select(gsot.on("x").harmonize("site"))["x"]
    assert (stats.f_oneway(*found.to_numpy().reshape(4, 20, 200)).pvalue < 0.01).mean() < 0.05


def test_a_gap_stays_where_it_is_and_a_value_in_its_column():
    random, site = np.random.default_rng(0), np.arange(1_000) % 2
    count = random.poisson(0.5, 1_000)
    amount = count * random.lognormal(6, 0.5, 1_000) * (1 + site / 2)
    rows = np.c_[count, amount, amount + 50, 2 * amount + 50, random.normal(size=1_000) + site]
    gaps = random.random(rows.shape) < 0.1
    found = harmonized(table(np.where(gaps, np.nan, rows), site=site), missing="keep")
    assert_array_equal(np.isnan(found), gaps)
    assert np.nanmax(abs(found[:, 0] - count)) < 2 and not (found[:, 1] > found[:, 2]).any()


def test_batches_and_covariates_may_share_a_column():
    frame, truth = batches([EVEN] * 4, rows=200)
    age, site = pl.int_range(800) % 7, pl.col("site")
    assert error(harmonized(frame, [site // 2, site % 2], covariates=[age, age**2]), truth) < 0.25


@pytest.mark.parametrize("role", ["label", "covariates"])
def test_hundreds_of_levels_count_against_the_memory_limit(role):
    frame, _ = batches([EVEN] * 2, rows=1_000)
    levels = {role: pl.format("level {}", pl.int_range(2_000) % 400)}
    with pytest.raises(pl.exceptions.ComputeError, match="memory_limit"):
        harmonized(frame, memory_limit=15_000_000, **levels)
