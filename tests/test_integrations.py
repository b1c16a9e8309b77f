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
