"""Solving on a sample, and drawing it from a stream."""

import pickle
import re

import data
import numpy as np
import polars as pl
import pytest
from helpers import COLUMNS, NAMES, STATED, drifted, fit_pair, matrix, needs_linux, run, table
from numpy.testing import assert_allclose
from polars.testing import assert_series_equal

import polars_gsot as gsot
from polars_gsot._fitting import streaming


def with_rare_class(rows):
    """The last class has one row in a thousand."""
    pair = drifted(rows)
    i, j = ((y < 3) | (np.arange(rows) % 1_000 == 3) for y in (pair.ys, pair.yt))
    return data.Pair("", pair.xs[i], pair.ys[i], pair.xt[j], pair.yt[j])


def assert_classes_land(moved, pair):
    for label in range(4):
        assert_allclose(
            moved[pair.ys == label].mean(0), pair.xt[pair.yt == label].mean(0), atol=0.7
        )


@pytest.mark.parametrize("options", [{}, STATED], ids=str)
def test_a_sample_keeps_a_rare_class_and_moves_every_row(options):
    pair = with_rare_class(30_000)
    model = fit_pair(pair, max_rows=600, **options)
    assert (model.report.source_rows, model.report.target_rows) == (600, 600)
    assert "samples of 600 and 600" in " ".join(repr(model).split())
    assert_classes_land(matrix(model.transported), pair)
    # The rare class's share is estimated from the few of its rows that are in the sample.
    assert (abs(model.weights.to_numpy() - 1) < np.where(pair.ys == 3, 0.2, 0.05)).all()
    plan = model.plan
    assert plan["weight"].to_numpy() @ (pair.ys[plan["i"]] == pair.yt[plan["j"]]) > 0.97
    assert (pair.yt[plan["j"].unique()] == 3).sum() >= 3
    assert model.alpha.is_not_null().arg_true().to_list() == plan["i"].unique().sort().to_list()
    assert_series_equal(pickle.loads(pickle.dumps(model)).transported, model.transported)


def test_only_transport_samples_unasked():
    pair = drifted(10_500, target_rows=200)
    source, target = table(pair.xs, label=pair.ys), table(pair.xt)
    assert fit_pair(pair).report.source_rows == 10_500
    for options, rows in (({}, 5_000), ({"max_rows": None}, None), (STATED, None)):
        moved = source.select(COLUMNS.gsot.transport("label", target=target, **options))
        expected = fit_pair(pair, **options | {"max_rows": rows}).transported
        assert_series_equal(moved.to_series(), expected, check_names=False)


def test_past_the_memory_limit_fit_samples_and_plan_refuses():
    pair = drifted(8_000)
    with pytest.warns(UserWarning, match="would not fit in memory.*max_rows"):
        model = fit_pair(pair, memory_limit=12 << 20)
    assert model.report.source_rows < 8_000 == len(model.transported)
    plan = COLUMNS.gsot.plan("label", target=table(pair.xt), memory_limit=12 << 20)
    with pytest.raises(pl.exceptions.ComputeError, match="max_rows"):
        table(pair.xs, label=pair.ys).select(plan)


def test_too_few_rows_for_the_classes_and_bad_rows_outside_the_sample_are_named():
    pair = drifted(2_000)
    with pytest.raises(ValueError, match="max_rows=3 is fewer than the 4 classes"):
        fit_pair(pair, max_rows=3)
    pair.xt[1_234, 2] = np.inf
    with pytest.raises(ValueError, match=r'"r" of the target has an infinite value in row 1234'):
        fit_pair(pair, max_rows=50)


def test_a_sample_is_the_same_on_any_number_of_threads():
    script = """
        import hashlib
        source, target = data.blobs(60_000, 10, 5).frames()
        moved = source.select(pl.col("features").gsot.transport("label", target=target))
        print(hashlib.sha256(moved.to_series().to_numpy().tobytes()).hexdigest())
    """
    assert run(script, POLARS_MAX_THREADS="1") == run(script, POLARS_MAX_THREADS="3")


@pytest.fixture
def small_draws(monkeypatch):
    monkeypatch.setattr(streaming, "_DRAWN_VALUES", 15_000)


def streamed(source, target, features=NAMES, label="label", **options):
    options = {"max_rows": 500} | options
    return gsot.fit(source.lazy(), target.lazy(), features=features, label=label, **options)


@pytest.mark.usefixtures("small_draws")
@pytest.mark.parametrize(
    "features", [NAMES, pl.concat_list(NAMES), pl.concat_list(NAMES).list.to_array(5)]
)
def test_a_stream_gives_results_for_all_its_rows(features):
    pair = with_rare_class(40_000)
    keep = (pair.yt != 0) | (np.arange(len(pair.yt)) % 4 == 0)
    pair = data.Pair("", pair.xs, pair.ys, pair.xt[keep], pair.yt[keep])
    model = streamed(table(pair.xs, label=pair.ys), table(pair.xt), features, max_rows=2_000)
    moved, plan = matrix(model.transported), model.plan
    sampled = (pair.yt == 1) & model.beta.is_not_null().to_numpy()
    assert_allclose(moved[pair.ys == 1].mean(0), pair.xt[sampled].mean(0), atol=0.2)
    assert (pair.ys[model.alpha.is_not_null()] == 3).sum() >= 10
    assert plan["weight"].to_numpy() @ (pair.ys[plan["i"]] == pair.yt[plan["j"]]) > 0.97
    totals = np.bincount(pair.ys, model.weights) / len(pair.ys)
    assert_allclose(totals, np.bincount(pair.yt) / len(pair.yt), atol=0.02)
    drawn = pickle.loads(pickle.dumps(model)).transported
    assert_allclose(matrix(drawn.drop_nulls()), moved[drawn.is_not_null()], atol=1e-9)


@pytest.mark.usefixtures("small_draws")
def test_a_stream_s_gaps_are_named_by_their_own_rows_or_skipped_or_kept():
    pair = drifted(20_000)
    pair.xs[[12_345, 15_000], 1] = np.nan
    source, target = table(pair.xs, label=pair.ys), table(pair.xt)
    with pytest.raises(ValueError, match=r'"q" of the source has a missing value.*row 12345'):
        streamed(source, target)
    model = streamed(source, target, missing="skip")
    assert model.report.source_skipped == 2
    for column in (model.transported, model.weights):
        assert column.is_null().arg_true().to_list() == [12_345, 15_000]
    for label in ("label", None, pl.col("p") * 0.5):
        model = streamed(source, target, label=label, missing="keep")
        assert (np.isnan(matrix(model.transported)) == np.isnan(pair.xs)).all()
        assert model.weights.null_count() == 0 and model.weights.mean() == pytest.approx(1)


@needs_linux
@pytest.mark.any_polars
def test_a_stream_never_holds_its_table(tmp_path):
    pair = data.blobs(200_000, 10, 3)
    pair.frames()[0].write_parquet(tmp_path / "part.parquet", row_group_size=50_000)
    script = f"""
        rows = pl.scan_parquet([{str(tmp_path / "part.parquet")!r}] * 60)
        model = gsot.fit(rows, rows.with_columns(pl.col("features") + 2), features="features",
                         label="label", max_rows=1_000, memory_limit=200 << 20)
        print(model)
    """
    # Read whole, each table would take 960 MB, which the limit refuses.
    assert re.search(r"(?s)12,000,000\s+rows.*samples\s+of\s+1,000", run(script)[0])
