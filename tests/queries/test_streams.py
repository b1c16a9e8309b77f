"""Lazy tables that give their rows in any order, only once, or differently each time."""

import itertools

import numpy as np
import polars as pl
import pytest
from helpers import COLUMNS, NAMES, STATED, drifted, run, table
from numpy.testing import assert_allclose

import polars_gsot as gsot
from polars_gsot._fitting import draw, streaming

PAIR = drifted(20_000)
SOURCE, TARGET = table(PAIR.xs, label=PAIR.ys).with_row_index("id"), table(PAIR.xt)


@pytest.fixture(autouse=True)
def small_draws(monkeypatch):
    monkeypatch.setattr(streaming, "_DRAWN_VALUES", 10_000)
    monkeypatch.setattr(draw, "_BATCH_ROWS", 3_000)


def fit(source, target=TARGET, **options):
    return gsot.fit(source, target, features=NAMES, label="label", max_rows=300, **options)


def changing(change):
    """The source, after `change(rows, read)` for each read of it."""
    reads = itertools.count()
    return SOURCE.lazy().map_batches(
        lambda rows: change(rows, next(reads)), projection_pushdown=False
    )


def shuffled(rows, read):
    return rows.sample(fraction=1, shuffle=True, seed=read)


def test_the_order_of_a_stream_changes_nothing():
    models = [fit(shuffled(SOURCE, k).lazy(), shuffled(TARGET, k).lazy()) for k in range(2)]
    moved = [
        SOURCE[:500].select(COLUMNS.gsot.transform(m, "label").struct.unnest()) for m in models
    ]
    assert abs(moved[0].to_numpy() - moved[1].to_numpy()).mean() < 1e-3


@pytest.mark.parametrize("options", [{}, STATED], ids=str)
@pytest.mark.parametrize(
    "change",
    [
        shuffled,
        lambda rows, read: rows.with_columns(pl.col("p") + read),
        lambda rows, read: rows.clear() if read else rows,
    ],
    ids=["order", "values", "once"],
)
def test_results_for_every_row_are_refused_if_the_source_has_changed(change, options):
    model = fit(changing(change), **options)
    assert_allclose(list(model.report.class_shares.values()), 0.25, atol=0.1)
    for name in ("transported", "weights"):
        with pytest.raises(ValueError, match=r"another order.*sort it.*\.gsot\.transform"):
            getattr(model, name)


@pytest.mark.parametrize("rows", [600, 20_000])
def test_each_table_is_read_once(rows):
    reads = []

    def counted(frame):
        return frame.lazy().map_batches(lambda batch: reads.append(1) or batch)

    assert fit(counted(SOURCE[:rows]), counted(TARGET[:rows])).report.strength == 1
    assert reads == [1, 1]


def test_a_query_that_fails_midway_is_not_taken_for_a_shorter_table():
    cell = pl.when(pl.col("id") == 19_000).then(pl.lit("?")).otherwise(pl.col("q").cast(pl.String))
    with pytest.raises(pl.exceptions.InvalidOperationError, match="conversion"):
        fit(SOURCE.with_columns(q=cell).lazy().cast({"q": pl.Float64}))


def test_a_gap_is_found_wherever_it_comes():
    def with_gap(rows, read):
        return shuffled(rows.with_columns(pl.when(pl.col("id") != 777).then("q")), read)

    with pytest.raises(ValueError, match='"q" of the source has a missing value'):
        fit(changing(with_gap))


@pytest.mark.parametrize("dtype", [pl.Int8, pl.Float32, pl.Float64, pl.String, pl.Categorical])
def test_a_rare_class_survives_whatever_its_type(dtype):
    label = pl.when(pl.col("id").is_in([5, 9_000])).then(7).otherwise("label")
    label = label.cast(pl.String if dtype == pl.Categorical else dtype).cast(dtype)
    assert len(fit(SOURCE.lazy().with_columns(label=label)).classes) == 5


def test_equal_rows_keep_their_share_of_the_draw():
    repeated = TARGET.with_columns(pl.when(PAIR.yt > 0).then(pl.all()).otherwise(pl.all().first()))
    rules = draw.Rules(1_000, 0, "raise", is_stated=False, is_numeric=False)
    drawn = draw.draw_from(repeated.lazy().select(COLUMNS.alias("target x")), rules).sample()
    assert (PAIR.yt[drawn["row"]] == 0).mean() == pytest.approx(0.25, abs=0.02)


def test_a_stated_problem_draws_the_rows_that_it_was_released_with():
    model = fit(SOURCE.lazy(), **STATED)
    rows = model.alpha.is_not_null().arg_true().to_numpy()
    assert (rows * (np.sqrt(5) - 1) / 2 % 1 < 2_000 / 20_000).all()


@pytest.mark.parametrize("threads", ["1", "2"])
def test_a_scanned_target_never_hangs(tmp_path, threads):
    SOURCE[:300].write_parquet(tmp_path / "source.parquet")
    TARGET[:300].write_parquet(tmp_path / "target.parquet")
    TARGET[:300].write_csv(tmp_path / "target.csv")
    script = f"""
        import os
        os.chdir({str(tmp_path)!r})
        for target in (pl.scan_parquet("target.parquet"), pl.scan_csv("target.csv")):
            moved = pl.struct({NAMES}).gsot.transport("label", target=target)
            for engine in ("in-memory", "streaming"):
                for column in (moved, moved.over(pl.col("id") // 100)):
                    query = pl.scan_parquet("source.parquet").select(column.struct.unnest())
                    print(len(query.collect(engine=engine)))
    """
    assert run(script, POLARS_MAX_THREADS=threads)[0].split() == ["300"] * 8


def test_queries_that_differ_only_in_their_categories_do_not_share_a_solve():
    shares = {"w": 1, "x": 1, "y": 1, "z": 9}
    moved = COLUMNS.gsot.transport("label", target=TARGET[:200], class_shares=shares)
    queries = [
        table(PAIR.xs[:200], label=pl.Series(np.array(names)[PAIR.ys[:200]], dtype=pl.Enum(names)))
        .lazy()
        .select(moved)
        for names in (list("wxyz"), list("zyxw"))
    ]
    together, alone = pl.collect_all(queries), [query.collect() for query in queries]
    assert together[0].equals(alone[0]) and together[1].equals(alone[1])
    assert not alone[0].equals(alone[1])
