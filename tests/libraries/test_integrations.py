"""Arrow and DuckDB."""

import duckdb
import duckdb_plan
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import FEATURES, fit, matrix, small
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal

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


def test_a_column_that_polars_cannot_read_does_not_matter_if_it_is_not_named():
    rows = duckdb.from_arrow(SOURCE.to_arrow()).project("*, INTERVAL 1 MONTH AS term")
    assert_frame_equal(fit(pa.table(rows).to_reader(), TARGET).plan, MODEL.plan)


@pytest.mark.filterwarnings("ignore:Extension type")
def test_a_tensor_column_is_an_array():
    source, target = (pa.FixedShapeTensorArray.from_numpy_ndarray(x) for x in (PAIR.xs, PAIR.xt))
    source, target = (
        pa.table({"features": source, "label": PAIR.ys}),
        pa.table({"features": target}),
    )
    assert_frame_equal(fit(source, target).plan, MODEL.plan)
    moved = pl.DataFrame(source).select(FEATURES.gsot.transport("label", target=target))
    assert_array_equal(moved.to_series(), MODEL.transported)


def test_a_pandas_label_of_numbered_categories_stays_numbers():
    source = pd.DataFrame(SOURCE.to_dict(as_series=False)).astype({"label": "category"})
    assert fit(source, TARGET).classes.to_list() == MODEL.classes.to_list()
