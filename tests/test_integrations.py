"""Arrow, DuckDB, scikit-learn, SKADA and Dask."""

import os
import signal
from functools import partial

import dask_recipe
import data
import duckdb
import duckdb_plan
import numpy as np
import ot
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skada
from distributed import Client
from helpers import FEATURES, dense, fit, matrix, small
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression

import polars_gsot as gsot
from polars_gsot.skada import GroupSparseTransportAdapter
from polars_gsot.sklearn import GroupSparseTransport

PAIR = small(60, 45)
SOURCE, TARGET = PAIR.frames()
MODEL = fit(SOURCE, TARGET)


@pytest.mark.parametrize(
    "convert",
    [
        pa.table,
        lambda frame: pa.table(frame).combine_chunks().to_batches()[0],
        lambda frame: pa.table(frame).to_reader(),
        lambda frame: pd.DataFrame(frame.to_dict(as_series=False), index=range(9, 9 + len(frame))),
        lambda frame: duckdb.from_arrow(frame.to_arrow()),
    ],
)
def test_arrow_tables_go_in(convert):
    assert_frame_equal(fit(convert(SOURCE), convert(TARGET)).plan, MODEL.plan)
    moved = SOURCE.select(FEATURES.gsot.transport("label", target=convert(TARGET)))
    assert_array_equal(moved.to_series(), MODEL.transported)


def test_the_plan_goes_out_without_a_copy():
    for column in MODEL.plan:
        exported = pa.table(MODEL.plan)[column.name].chunk(0).buffers()[1].address
        assert exported == column.to_numpy(allow_copy=False).ctypes.data


def test_sql_recomputes_the_map_and_the_class_flows(tmp_path):
    duckdb_plan.create_tables(tmp_path / "penguins.duckdb")
    with duckdb.connect(tmp_path / "penguins.duckdb") as database:
        model = duckdb_plan.store_plan(database)
    with duckdb.connect(tmp_path / "penguins.duckdb") as database:
        centres, flows = (
            database.sql(query).pl() for query in (duckdb_plan.BARYCENTRES, duckdb_plan.CLASS_FLOWS)
        )
        females = database.sql("FROM females ORDER BY id").pl()
    assert_allclose(centres.drop("source_id"), matrix(model.transported), rtol=1e-12)
    shares = females.select(
        pl.struct(duckdb_plan.COLUMNS).gsot.predict_proba(model).struct.unnest()
    )
    flows = flows.pivot("species", index="target_id", values="share").fill_null(0)
    assert flows["target_id"].to_list() == females["id"].to_list()
    assert_allclose(flows.select(shares.columns), shares, atol=1e-12)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_estimator_follows_pot_s_shapes_and_order():
    pair = data.blobs(90, 4, 3, separation=5)
    xs, ys, xt, yt = pair.xs, pair.ys * 10 + 1, pair.xt[:60], pair.yt[:60]
    ours = GroupSparseTransport(mapping="barycentric").fit(Xs=xs, ys=ys, Xt=xt)
    theirs = ot.da.SinkhornL1l2Transport(0.05, 0.1, norm="median").fit(Xs=xs, ys=ys, Xt=xt)
    assert ours.coupling_.shape == theirs.coupling_.shape
    for method, arguments in [
        ("transform", {"Xs": xs}),
        ("transform", {"Xs": xs[:7] + 0.01}),
        ("inverse_transform", {"Xt": xt}),
        ("inverse_transform", {"Xt": xt[:7] + 0.01}),
        ("transform_labels", {"ys": ys}),
        ("inverse_transform_labels", {"yt": yt}),
    ]:
        found, expected = (getattr(each, method)(**arguments) for each in (ours, theirs))
        assert found.shape == expected.shape
        assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.9


def test_the_estimator_is_fit_with_scikit_learn_s_manners():
    estimator = GroupSparseTransport(smoothness=3, class_shares={0: 1, 1: 1, 2: 2})
    assert set(estimator.get_params()) == set(gsot.Options.__annotations__) - {
        "missing",
        "weight",
        "target_weight",
        "target_label",
    }
    with pytest.raises(NotFittedError):
        estimator.transform(PAIR.xs)
    copy = clone(estimator).set_params(mapping="residual")
    yt = np.where(np.arange(45) < 5, 1, -1)
    moved = copy.fit_transform(PAIR.xs, PAIR.ys, PAIR.xt, yt)
    options = {name: value for name, value in copy.get_params().items() if value is not None}
    model = fit(SOURCE, TARGET, target_label=pl.when(pl.int_range(45) < 5).then(1), **options)
    assert_array_equal(moved, model.transported)
    assert_array_equal(copy.coupling_.toarray(), dense(model))
    assert_allclose(copy.transform_labels(PAIR.ys)[:5], [[0, 1, 0]] * 5)


def test_the_adapter_helps_in_a_skada_pipeline():
    pair = data.penguins()
    points = np.vstack([pair.xs, pair.xt])
    labels = np.r_[pair.ys.astype(int), np.full(len(pair.xt), -1)]
    domains = np.where(labels >= 0, 1, -2)
    order = np.random.default_rng(0).permutation(len(points))
    adapter = GroupSparseTransportAdapter(GroupSparseTransport(standardize=True))
    pipeline = clone(skada.make_da_pipeline(adapter, LogisticRegression()))
    pipeline.fit(points[order], labels[order], sample_domain=domains[order])
    plain = LogisticRegression().fit(pair.xs, pair.ys).score(pair.xt, pair.yt)
    assert (pipeline.predict(pair.xt) == pair.yt).mean() > max(plain + 0.05, 0.95)


@pytest.mark.any_polars
@pytest.mark.parametrize("kill", [False, True])
def test_dask_gives_the_single_machine_result(tmp_path, monkeypatch, kill):
    rows, parts = dask_recipe.generate(tmp_path, sites=6, rows=300)
    model = dask_recipe.fit_first_site(rows)

    def die_once(task, marker, *arguments):
        result = task(*arguments)
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return result
        os.kill(os.getpid(), signal.SIGKILL)

    with dask_recipe.local_cluster() as cluster, Client(cluster) as client:
        submit = client.submit
        if kill:

            def deadly(task, *arguments, **options):
                marker = tmp_path / f"died-in-{task.__name__}"
                return submit(
                    partial(die_once, task, marker) if arguments else task, *arguments, **options
                )

            monkeypatch.setattr(client, "submit", deadly)
        moved = pl.concat(client.gather(dask_recipe.transport_sites(client, rows)))
        written = client.gather(dask_recipe.transform_files(client, parts, model, tmp_path / "out"))

    assert len(list(tmp_path.glob("died-in-*"))) == 2 * kill
    features = pl.struct(dask_recipe.FEATURES)
    per_site = features.gsot.transport("label", is_target="is_new").over("site").struct.unnest()
    assert_frame_equal(moved, pl.read_parquet(rows).with_columns(per_site), check_exact=True)
    transformed = features.gsot.transform(model, "label").struct.unnest()
    assert_frame_equal(pl.read_parquet(written), pl.read_parquet(parts).with_columns(transformed))
