"""A fitted model on new rows."""

import io
from concurrent.futures import ThreadPoolExecutor

import data
import numpy as np
import polars as pl
import pytest
from helpers import FEATURES, STATED, dense, fit, matrix, small
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal

import polars_gsot as gsot

PAIR = small(200, 150)
SOURCE, TARGET = PAIR.frames()
MODEL = fit(SOURCE, TARGET)


def results(model, source, target):
    return [
        matrix(frame.select(expression).to_series())
        for frame, expression in (
            (source, FEATURES.gsot.transform(model, "label")),
            (target, FEATURES.gsot.inverse_transform(model)),
            (target, FEATURES.gsot.predict_proba(model)),
            (target, FEATURES.gsot.predict(model)),
        )
    ]


def from_plan(model):
    columns = (dense(model) / dense(model).sum(axis=0)).T
    shares = columns @ np.eye(3)[PAIR.ys]
    return [matrix(model.transported), columns @ PAIR.xs, shares, shares.argmax(axis=1)[:, None]]


@pytest.mark.parametrize(
    "options",
    [
        STATED,
        {"gamma": 1e-3, "rho": 0.5, "cost_scale": "max"},
        STATED | {"weight": pl.int_range(pl.len()) + 1},
    ],
)
def test_a_fitted_row_gets_its_fitted_result(options):
    model = fit(SOURCE, TARGET, **options)
    for found, expected in zip(results(model, SOURCE, TARGET), from_plan(model), strict=True):
        assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mapping": "barycentric", "group_sparsity": 0},
        {"mapping": "residual", "standardize": True, "solver": "lbfgs"},
        {"metric": "cosine"},
        {"metric": "manhattan"},
    ],
    ids=str,
)
def test_the_potentials_give_the_same_result_next_to_a_fitted_row(options):
    model = fit(SOURCE, TARGET, tol=1e-9, **STATED | options)
    nudged = [frame.with_columns(FEATURES + 1e-9) for frame in (SOURCE, TARGET)]
    for found, expected in zip(results(model, *nudged), from_plan(model), strict=True):
        assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"strength": 0.5}, {"metric": "manhattan"}], ids=str)
def test_an_adjusted_model_agrees_with_its_plan_next_to_a_fitted_row(options):
    model = fit(SOURCE, TARGET, tol=1e-9, **options)
    nudged = [frame.with_columns(FEATURES + 1e-9) for frame in (SOURCE, TARGET)]
    moved, _, shares, _ = results(model, *nudged)
    assert_allclose(moved, matrix(model.transported), atol=5e-3)
    if model.report.strength == 1:
        assert (shares.argmax(axis=1) == from_plan(model)[2].argmax(axis=1)).all()


@pytest.mark.parametrize("penalties", [(10, 5), (0.05, 0.02), (3, 0)], ids=str)
@pytest.mark.parametrize("separation", [0.15, 2])
def test_wide_rows_draw_on_the_classes_that_the_plan_gives_them(separation, penalties):
    pair = data.blobs(300, features=40, classes=7, separation=separation)
    source, target = pair.frames()
    model = fit(source, target, smoothness=penalties[0], group_sparsity=penalties[1], tol=1e-9)
    shares = (dense(model) / dense(model).sum(axis=0)).T @ np.eye(7)[pair.ys]
    found = target.select((FEATURES + 1e-11).gsot.predict_proba(model)).to_series()
    assert_allclose(matrix(found), shares, atol=1e-4)


@pytest.mark.parametrize("options", [{}, STATED, STATED | {"metric": "manhattan"}], ids=str)
@pytest.mark.parametrize("features", [5, 30])
def test_a_new_row_has_the_same_bits_alone_and_in_a_batch(features, options):
    source, target = data.blobs(500, features, classes=6, separation=0.5).frames()
    model = fit(source[:300], target[:300], **options)
    together = results(model, source[300:], target[300:])
    for first, count in [(0, 1), (7, 1), (20, 2), (50, 11), (100, 13)]:
        few = results(model, source.slice(300 + first, count), target.slice(300 + first, count))
        for found, expected in zip(few, together, strict=True):
            assert_array_equal(found, expected[first : first + count])


def test_many_models_of_one_size_keep_their_own_results_in_threads_and_in_one_query():
    # There are more of them than are kept decoded.
    named = [SOURCE.with_columns(pl.col("label") + 3 * k) for k in range(10)]
    calls = [FEATURES.gsot.predict(fit(source, TARGET, **STATED)) for source in named]
    first, row = TARGET.select(calls[0]).to_series(), TARGET[:1].lazy()
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda k: row.select(calls[k % 10]).collect().item(), range(200))
    assert list(found) == [first[0] + 3 * (k % 10) for k in range(200)]
    together = TARGET.lazy().select(call.alias(str(k)) for k, call in enumerate(calls)).collect()
    assert all((together[str(k)] == first + 3 * k).all() for k in range(10))


def test_new_rows_land_on_their_class_however_they_are_batched():
    pair = data.blobs(3_000, 5, 3, separation=4)
    source, target = pair.frames()
    model = fit(source[:300], target[:300], class_shares="estimate")
    moved, _, shares, predicted = results(model, source[300:], target[300:])
    assert (predicted[:, 0] == pair.yt[300:]).mean() > 0.98
    assert_allclose(shares.sum(axis=1), 1)
    for label in range(3):
        centre = moved[pair.ys[300:] == label].mean(axis=0)
        assert_allclose(centre, pair.xt[pair.yt == label].mean(axis=0), atol=0.5)
    assert_allclose(results(model, source[1000:1007], target[:7])[0], moved[700:707], atol=1e-12)


def test_far_rows_get_finite_results():
    far = [frame.with_columns(FEATURES * 1e30) for frame in (SOURCE, TARGET)]
    assert all(np.isfinite(result).all() for result in results(MODEL, *far))


def test_a_model_streams_and_travels_with_its_query(tmp_path):
    SOURCE.write_parquet(tmp_path / "in.parquet", row_group_size=16)
    moved = FEATURES.gsot.transform(fit(SOURCE, TARGET), "label")
    query = pl.scan_parquet(tmp_path / "in.parquet").with_columns(moved)
    pl.LazyFrame.deserialize(io.BytesIO(query.serialize())).sink_parquet(tmp_path / "out.parquet")
    assert_array_equal(pl.read_parquet(tmp_path / "out.parquet")["features"], MODEL.transported)
    assert query.filter(label=99).collect().schema == query.collect_schema()
    assert_frame_equal(SOURCE.select(moved.over("label")), SOURCE.select(moved))


def test_struct_fields_may_come_in_any_order_but_must_be_the_fitted_ones():
    source, target = (
        frame.with_columns(FEATURES.arr.to_struct(["x", "y", "z"])).unnest("features")
        for frame in (SOURCE, TARGET)
    )
    model = gsot.fit(source, target, features=["x", "y", "z"], label="label")
    moved = source.select(pl.struct("z", "x", "y").gsot.transform(model, "label").struct.unnest())
    assert_frame_equal(moved, model.transported.struct.unnest().select("z", "x", "y"))
    with pytest.raises(pl.exceptions.ComputeError, match='lacks the feature "z", which the model'):
        source.select(pl.struct("x", "y", "label").gsot.predict(model))
    with pytest.raises(
        pl.exceptions.ComputeError, match="1 values in each row, but the model has 3"
    ):
        source.select(pl.col("x").gsot.predict(model))


def test_an_unseen_class_is_named():
    with pytest.raises(pl.exceptions.ComputeError, match=r"label 3 in row \d+.*not a class of the"):
        SOURCE.select(FEATURES.gsot.transform(MODEL, pl.col("label") + 1))


def test_missing_rows_get_null_unless_they_are_to_raise():
    rows = SOURCE.with_columns(pl.when(pl.int_range(200) != 5).then(FEATURES))
    with pytest.raises(pl.exceptions.ComputeError, match=r'row 5.*missing="skip"'):
        rows.select(FEATURES.gsot.predict(MODEL, missing="raise"))
    skipped = [
        FEATURES.gsot.transform(MODEL, "label").alias("a"),
        FEATURES.gsot.inverse_transform(MODEL).alias("b"),
        FEATURES.gsot.predict(MODEL).alias("c"),
        FEATURES.gsot.predict_proba(MODEL).alias("d"),
    ]
    assert [column.is_null().arg_true().to_list() for column in rows.select(skipped)] == [[5]] * 4
    assert rows[5].select(skipped).row(0) == (None,) * 4
