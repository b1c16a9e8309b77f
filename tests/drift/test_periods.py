"""One query that fits to each period, against `gsot.fit` by hand."""

import numpy as np
import polars as pl
import pytest
from helpers import CLEAR_ERRORS, COLUMNS, drifted, table
from polars.testing import assert_frame_equal

import polars_gsot as gsot

CALLS = ["predict", "predict_proba", "inverse_transform"]
PAIR = drifted(200, target_rows=360)
SOURCE = table(PAIR.xs, label=PAIR.ys)
WEEK = np.arange(360) // 4 % 3
# The first week has not drifted, and the weeks' rows take turns.
ROWS = table(np.where(WEEK[:, None], PAIR.xt * WEEK[:, None], drifted(360, seed=1).xs), week=WEEK)
GAPS = pl.when(pl.int_range(pl.len()) % 23 != 5).then("q")
TOWN = pl.when(pl.col("t") > 0).then(pl.lit("Ulm")).otherwise(pl.lit("Linz"))


def assert_as_by_hand(call, source, rows, features=COLUMNS, label="label", **options):
    method = getattr(features.gsot, call)
    query = method(source=source.lazy(), label=label, **options).over("week")
    lazy = rows.lazy().with_columns(got=query)
    found = lazy.collect()
    assert lazy.collect_schema() == found.schema
    for week in found.partition_by("week"):
        model = gsot.fit(source, week, features=features, label=label, **options)
        assert_frame_equal(week.select("got"), week.select(got=method(model)), check_exact=True)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    "label",
    [
        pl.col("label").cast(pl.UInt8),
        pl.col("label") > 1,
        pl.col("label").cast(pl.Float32),
        pl.col("label").cast(pl.String).cast(pl.Enum(list("3120"))),
        (pl.col("label") + pl.col("t") / 9).cast(pl.Float32),
        pl.int_range(pl.len()) // 2,
    ],
    ids=["UInt8", "Boolean", "Float32", "Enum", "numeric", "tiny classes"],
)
def test_every_kind_of_label_gives_the_values_and_the_type_of_a_fit(call, label):
    assert_as_by_hand(call, SOURCE.with_columns(label=label), ROWS)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    "options",
    [
        {"smoothness": 1},
        {"strength": 0.5, "max_rows": 80},
        {"weight": pl.col("t").abs(), "target_weight": pl.col("s").abs()},
        {"target_label": "known"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_options_are_those_of_a_fit(call, options):
    rows = ROWS.with_columns(known=pl.when(pl.int_range(360) < 40).then(pl.Series(PAIR.yt)))
    assert_as_by_hand(call, SOURCE, rows, **options)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("missing", ["skip", "keep"])
def test_gaps_text_and_a_column_that_sticks_in_one_week(call, missing):
    source = SOURCE.with_columns(GAPS, town=TOWN)
    rows = ROWS.with_columns(
        GAPS,
        pl.when(pl.col("week") != 1).then("s").otherwise(0),
        town=pl.when(pl.int_range(360) == 8).then(pl.lit("Graz")).otherwise(TOWN),
    )
    assert_as_by_hand(call, source, rows, pl.struct(*"pqrst", "town"), missing=missing)


@pytest.mark.parametrize("features", [pl.concat_list(pl.col("^[p-t]$")), pl.col("p")], ids=str)
def test_other_shapes_come_back_also_without_labels(features):
    for label in ("label", None):
        assert_as_by_hand("inverse_transform", SOURCE, ROWS, features, label)


@pytest.mark.parametrize("call", CALLS)
def test_a_week_that_is_too_small_gets_nulls_and_no_rows_get_none(call):
    rows = ROWS.with_columns(week=pl.when(pl.int_range(360) < 3).then(9).otherwise("week"))
    query = getattr(COLUMNS.gsot, call)(source=SOURCE, label="label")
    with pytest.warns(UserWarning, match="too few rows.*null"):
        found = rows.select(got=query.over("week"))
    assert found["got"].is_null().arg_true().to_list() == [0, 1, 2]
    assert_frame_equal(rows.clear().select(got=query), found.clear())


def test_a_bad_row_is_named_and_its_week_may_fail_alone():
    rows = ROWS.with_columns(pl.when(pl.int_range(360) != 6).then("q"))
    with pytest.raises(CLEAR_ERRORS, match=r'"q" of the target has 1 missing.*row 2'):
        rows.select(COLUMNS.gsot.predict(source=SOURCE, label="label").over("week"))
    query = COLUMNS.gsot.predict(source=SOURCE, label="label", on_error="null").over("week")
    with pytest.warns(UserWarning, match="could not be solved"):
        assert rows.select(query).to_series().is_null().to_list() == (WEEK == 1).tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either a model, or source="),
        ({"source": SOURCE}, "needs label="),
        ({"source": SOURCE, "label": None}, "needs label="),
        ({"source": SOURCE, "label": "lable"}, 'source has no column "lable"'),
        ({"source": SOURCE.with_columns(GAPS), "label": "label"}, '"q" of the source.*row 5'),
        ({"source": SOURCE.clear(), "label": "label"}, "source is empty"),
        ({"source": PAIR.xs, "label": "label"}, "must be a table"),
        ({"source": SOURCE, "label": "label", "ordered": True}, "not an option"),
    ],
)
def test_a_fault_in_the_arguments_or_the_source_is_found_at_once(arguments, message):
    with pytest.raises(CLEAR_ERRORS, match=message):
        COLUMNS.gsot.predict(**arguments)


def test_a_model_takes_neither_a_source_nor_the_options_of_a_fit():
    model = gsot.fit(SOURCE, ROWS, features=COLUMNS, label="label")
    for extra in ({"source": SOURCE}, {"label": "label"}, {"strength": 1}):
        with pytest.raises(TypeError, match=r"either a model|fitted already"):
            COLUMNS.gsot.predict(model, **extra)
