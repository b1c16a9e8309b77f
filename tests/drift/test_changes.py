"""Changes that `distance` must see, and that it must not mistake for a new mix or for chance."""

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter


def between(rows, reference, label=None, **options):
    """Each table is an array, or an array and its labels."""
    source, target = (
        pl.DataFrame(dict(zip("xy", side if isinstance(side, tuple) else [side], strict=False)))
        for side in (rows, reference)
    )
    return source.select(pl.col("x").gsot.distance(label, target=target, **options)).item()


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize("share", [0.01, 0.08])
def test_a_code_for_no_data_in_both_tables_hides_no_shift_of_its_column(random, share):
    tables = random.normal(size=(2, 400, 6))
    tables[0, :, 2] += 0.7
    tables[:, :, 2][random.random((2, 400)) < share] = -1e6
    found = between(*tables)
    assert found["p_value"] == 0.001 and found["distance"] > 0.15


@pytest.mark.parametrize("shares", [(0.3, 0), (0, 0.3), (1, 0), (0.1, 0.4)], ids=str)
def test_a_column_with_more_or_fewer_gaps_has_drifted(random, shares):
    tables = random.normal(size=(2, 400, 6))
    tables[:, :, 0] = 0
    tables[:, :, 0][random.random((2, 400)) < np.c_[list(shares)]] = np.nan
    found = between(*tables, missing="keep")
    assert found["p_value"] == 0.001 and found["distance"] > 0.1


@pytest.mark.parametrize("value", [7.0, np.nan])
def test_a_rare_kind_that_triples_is_seen_among_many_rows(random, value):
    def p_value(shares):
        tables = random.normal(size=(2, 60_000, 8))
        tables[:, :, 3][random.random((2, 60_000)) < np.c_[shares]] = value
        return between(*tables, missing="keep")["p_value"]

    assert p_value([0.003, 0.001]) <= 0.01 < p_value([0.002, 0.002])


@pytest.mark.any_polars
def test_favouring_rare_rows_raises_no_more_alarms_than_it_should(random):
    tables = (random.lognormal(size=(2, 2_000, 3)) for _ in range(200))
    p = np.array([between(a, b[:900], max_rows=60)["p_value"] for a, b in tables])
    assert (p <= 0.1).mean() < 0.16 and 0.43 < p.mean() < 0.6


@pytest.mark.parametrize("pair", [(0.9, 0), (0, -0.8), (0.8, -0.8), (0.995, 0.95)], ids=str)
def test_two_of_many_columns_that_change_their_relation_are_seen(random, pair):
    tables = random.normal(size=(2, 400, 40))
    for x, correlation in zip(tables, pair, strict=True):
        x[:, 31] = correlation * x[:, 5] + np.sqrt(1 - correlation**2) * x[:, 31]
    assert between(*tables)["p_value"] == 0.001


@pytest.mark.any_polars
@pytest.mark.parametrize(("memory", "noise"), [(0, 0), (0.9, 0), (0.95, 2)], ids=str)
def test_consecutive_readings_raise_alarms_at_the_stated_rate_and_at_a_shift(random, memory, noise):
    level = lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=(120, 800, 3)), 1)
    series = (level + noise * random.normal(size=level.shape))[:, 100:]
    calm, shifted = (
        np.array([between(x[550:] + size, x[:550], ordered=True)["p_value"] for x in windows])
        for size, windows in ((0, series), (4, series[:10]))
    )
    assert (calm <= 0.05).mean() < 0.12 and (shifted <= 0.01).mean() >= 0.8


@pytest.mark.parametrize("rows", [(1, 1), (1, 300), (2, 3), (300, 1), (9, 40)], ids=str)
def test_ordered_tables_of_any_length_give_a_p_value(random, rows):
    walks = (random.normal(size=(count, 2)).cumsum(axis=0) for count in rows)
    assert 0 < between(*walks, ordered=True)["p_value"] <= 1


def classes(random, shares=None):
    y = random.choice(3, 450, p=shares)
    return 7 * np.eye(3, 6)[y] + random.normal(size=(450, 6)), y


@pytest.mark.parametrize("labels", [{}, {"label": "y"}, {"target_label": "y"}], ids=str)
@pytest.mark.parametrize(("gain", "offset"), [(1, 1.5), (1, 30), (500, 0), (0.002, 0)], ids=str)
def test_a_drift_along_the_classes_is_no_new_mix(random, labels, gain, offset):
    x, y = classes(random)
    x[:, 0] = gain * x[:, 0] + offset
    found = between((x, y), classes(random), **labels)
    assert found["p_value"] == 0.001 and found["from_shares"] < 0.2


def test_a_kind_that_is_new_is_a_drift_and_one_that_is_gone_is_a_mix(random):
    (two, _), (three, _) = classes(random, [0.5, 0.5, 0]), classes(random)
    assert between(three, two)["from_shares"] < 0.3 and between(two, three)["from_shares"] > 0.85


@pytest.mark.parametrize("known", [1, 0.3])
def test_the_reference_s_labels_tell_a_new_mix_of_classes_that_form_no_clusters(random, known):
    ys, yt = random.random(900) < 0.9, random.random(900) < 0.5
    xs, xt = (random.normal(size=(900, 4)) + np.outer(y, [2, 0, 0, 0]) for y in (ys, yt))
    xt[:, 1:], xs[:, 1:] = 0.5 * xt[:, 1:], 0.5 * xs[:, 1:]
    labels = [str(y) if random.random() < known else None for y in yt]
    assert between(xs, (xt, labels), target_label="y")["from_shares"] > 0.7
    assert between(xs, xt)["from_shares"] == 0
