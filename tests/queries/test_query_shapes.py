"""One expression is one solve on one target, whatever the query around it."""

import itertools
import time

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest
from helpers import COLUMNS, NAMES, drifted, fit_pair, matrix, table
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polars_gsot as gsot
from polars_gsot import _native

ENGINES = pytest.mark.parametrize("engine", ["in-memory", "streaming"])
PAIR = drifted(120)
SOURCE = table(PAIR.xs, label=PAIR.ys, site=np.arange(120) // 40)
TARGET = table(PAIR.xt)
MODEL = fit_pair(PAIR)


@ENGINES
@pytest.mark.parametrize("method", ["transport", "plan", "report"])
def test_unnesting_solves_once_and_each_collect_solves_again(engine, method):
    # Each solve of these labels warns once.
    label = pl.col("label").replace_strict([0, 1, 2, 3], ["a", "A", "b", "c"])
    query = SOURCE.lazy().select(
        getattr(COLUMNS.gsot, method)(label, target=TARGET).struct.unnest()
    )
    for _ in range(2):
        with pytest.warns(UserWarning, match='"a".*"A"') as caught:
            query.collect(engine=engine)
        assert sum("two classes" in str(warning.message) for warning in caught) == 1


def changing_target():
    reads = itertools.count()
    return TARGET.lazy().map_batches(lambda rows: rows + 1_000 * next(reads), schema=TARGET.schema)


@ENGINES
def test_a_lazy_target_is_read_once_in_each_collect(engine):
    moved = COLUMNS.gsot.transport("label", target=changing_target())
    query = SOURCE.lazy().select(moved.over("site").struct.unnest())
    for read in range(3):
        assert abs(query.collect(engine=engine).to_numpy() - 1_000 * read).max() < 50


@ENGINES
def test_reads_that_cannot_be_shared_are_not_mixed(engine):
    moved = COLUMNS.gsot.transport("label", target=changing_target())
    query = SOURCE.lazy().group_by("site").agg(moved.struct.unnest())
    try:
        rows = query.collect(engine=engine).select(pl.col(NAMES).list.mean())
    except pl.exceptions.ComputeError as error:
        assert "pass target.collect()" in str(error)
    else:
        assert np.ptp(rows.to_numpy()) < 100


def test_a_shared_target_is_let_go():
    first, second = pl.Series([1]), pl.Series([2])
    assert _native.shared_target("name", lambda: first).item() == 1
    assert _native.shared_target("name", lambda: second).item() == 1
    for _ in range(10):
        time.sleep(1.5)
        if _native.shared_target("name", lambda: second).item() == 2:
            return
    pytest.fail("it was kept")


def test_several_columns_point_to_a_struct():
    both = pl.concat([SOURCE, TARGET], how="diagonal")
    is_target = pl.col("label").is_null()
    with pytest.warns(UserWarning, match=r"each is solved alone.*pl\.struct"):
        both.select(pl.col("p", "q").gsot.transport("label", is_target=is_target))
    with pytest.raises(ValueError, match=r"pl\.struct"):
        pl.col("p", "q").gsot.transport("label", target=TARGET)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "selector", [cs.float(), pl.exclude("label", "site"), pl.col("^.$")], ids=range(3)
)
def test_a_packed_selector_must_find_the_columns_in_one_order(selector):
    packed, reordered = pl.concat_list(selector), TARGET.select(NAMES[::-1])
    model = gsot.fit(SOURCE, TARGET, features=packed, label="label")
    assert_allclose(matrix(model.transported), matrix(MODEL.transported))
    assert TARGET.select(packed.gsot.predict(model)).to_series().to_list() == PAIR.yt.tolist()
    for work in (
        lambda: gsot.fit(SOURCE, reordered, features=packed, label="label"),
        lambda: SOURCE.select(packed.gsot.transport("label", target=reordered.lazy())),
        lambda: reordered.select(packed.gsot.predict(model)),
    ):
        with pytest.raises(
            (ValueError, pl.exceptions.ComputeError), match=r'finds "t".*pl\.struct'
        ):
            work()


def test_skipped_rows_are_counted_and_many_are_warned_of():
    gapped = SOURCE.with_columns(
        pl.when(pl.int_range(120) % 4 == 0).then("r"), pl.when(pl.int_range(120) != 4).then("label")
    )
    with pytest.warns(UserWarning, match=r'91 of 120 rows of the source.*"r" \(90 rows\), "label"'):
        model = gsot.fit(gapped, TARGET, features=NAMES, label="label", missing="skip")
    assert (model.report.source_rows, model.report.source_skipped) == (29, 91)
    assert "91 and 0 of them were skipped" in " ".join(repr(model).split())


@ENGINES
def test_rows_that_the_query_excludes_raise_nothing(engine):
    rows = TARGET.with_columns(pl.when(pl.int_range(120) % 3 > 0).then("p"), label=PAIR.yt).lazy()
    known, predicted = pl.col("p").is_not_null(), COLUMNS.gsot.predict(MODEL)
    filtered = rows.filter(known).filter(predicted == pl.col("label"))
    assert len(filtered.collect(engine=engine)) == 80
    branched = rows.select(pl.when(known).then(predicted)).collect(engine=engine)
    assert branched.to_series().null_count() == 40
    odd = rows.select(pl.col("p").fill_null(np.inf), *NAMES[1:], pl.col("label") + 1)
    moved = odd.select(COLUMNS.gsot.transform(MODEL, "label", on_error="null")).collect(
        engine=engine
    )
    unusable = (np.arange(120) % 3 == 0) | (PAIR.yt == 3)
    assert moved.to_series().is_null().to_list() == unusable.tolist()


@pytest.mark.parametrize("has_nulls", [False, True])
def test_arrays_sliced_by_the_streaming_engine_are_read_correctly(has_nulls):
    rows = pl.DataFrame({"x": PAIR.xs, "label": PAIR.ys}).with_row_index()
    rows = rows.with_columns(pl.when((pl.col("index") % 7 != 3) | (not has_nulls)).then("x"))
    x = pl.col("x").gsot
    for query in (rows.lazy().unique("index"), rows.lazy().unique(), rows.lazy().slice(11, 90)):
        found = query.with_columns(x.transform(MODEL, "label")).collect(engine="streaming")
        assert found["x"].null_count() == rows[found["index"]]["x"].null_count()
        found = found.drop_nulls()
        assert_allclose(found["x"], matrix(MODEL.transported)[found["index"]])
        moved = x.transport("label", target=PAIR.xt, missing="keep")
        assert len(query.select(moved).collect(engine="streaming").drop_nulls()) == len(found)


@ENGINES
def test_a_bad_group_is_described_or_set_aside(engine):
    both = pl.concat([SOURCE, TARGET.with_columns(site=pl.int_range(120) // 60)], how="diagonal")

    def solve(method, **options):
        return getattr(COLUMNS.gsot, method)(
            "label", is_target=pl.col("label").is_null(), **options
        )

    with pytest.raises(pl.exceptions.ComputeError, match="target is empty") as caught:
        both.lazy().select(solve("transport").over("site")).collect(engine=engine)
    assert f"the one of 40 rows whose first has p={SOURCE['p'][80]}" in str(caught.value)
    with pytest.warns(UserWarning, match="could not be solved.*target is empty"):
        moved = both.lazy().select("site", solve("transport", on_error="null").over("site"))
        moved = moved.collect(engine=engine)
        report = both.lazy().group_by("site").agg(solve("report", on_error="null").alias("report"))
        report = report.collect(engine=engine).sort("site").unnest("report")
    assert (moved["p"].is_null() == (moved["site"] == 2)).all()
    assert report["status"].to_list() == ["converged", "converged", "error"]
    assert "the target is empty" in report["error"][2]


@pytest.mark.parametrize(("version", "is_described"), [("2.0.0", True), ("2.1.0", False)])
def test_a_lone_group_is_described_where_polars_splits_groups(monkeypatch, version, is_described):
    monkeypatch.setattr(pl, "__version__", version)
    moved = COLUMNS.gsot.transport("label", is_target=pl.col("label").is_null())
    with pytest.raises(pl.exceptions.ComputeError, match="target is empty") as caught:
        SOURCE[80:].select(moved)
    description = f"the one of 40 rows whose first has p={SOURCE['p'][80]}"
    assert (description in str(caught.value)) == is_described


def scanned(rows, path):
    rows.write_parquet(path, row_group_size=25)
    return pl.scan_parquet(path)


@pytest.mark.parametrize("seed", range(24))
def test_results_line_up_with_rows_that_come_in_no_fixed_order(seed, tmp_path):
    random = np.random.default_rng(seed)

    def unordered(rows, name):
        rows = rows.with_row_index()
        query = scanned(rows, tmp_path / name) if random.random() < 0.5 else rows.lazy()
        return [
            query.unique("index"),
            query.group_by("index").agg(pl.all().first()),
            query.join(rows.lazy().select(pl.col("index").reverse()), on="index"),
        ][random.integers(3)]

    moved = COLUMNS.gsot.transport("label", target=unordered(TARGET, "target"))
    query = unordered(SOURCE, "source").select("index", moved.struct.unnest())
    found = query.collect(engine=str(random.choice(["in-memory", "streaming"]))).sort("index")
    assert_allclose(found[NAMES].to_numpy(), matrix(MODEL.transported), atol=0.02)


def random_step(random):
    first, count, modulus = (int(number) for number in random.integers([0, 70, 2], [15, 110, 6]))
    steps = [
        lambda rows: rows,
        lambda rows: rows.filter(pl.col("index") % modulus != 0),
        lambda rows: rows.slice(first, count),
        lambda rows: rows.sort("q", descending=True),
        lambda rows: rows.unique("index", maintain_order=True),
        lambda rows: pl.concat([rows.slice(count), rows.head(count)]),
    ]
    return steps[random.integers(len(steps))]


@pytest.mark.parametrize("seed", range(60))
def test_any_query_shape_gives_what_fit_gives(seed, tmp_path):
    random = np.random.default_rng(seed)
    before, after = random_step(random), random_step(random)
    engine = str(random.choice(["in-memory", "streaming"]))
    target = [TARGET, TARGET.lazy(), scanned(TARGET, tmp_path / "target")][random.integers(3)]
    rows = SOURCE.with_row_index().with_columns(site=pl.col("site") * int(random.integers(2)))
    lazy = scanned(rows, tmp_path / "source") if random.random() < 0.5 else rows.lazy()
    query, seen = before(lazy), before(rows)
    groups = seen.partition_by("site")
    models = [gsot.fit(group, TARGET, features=NAMES, label="label") for group in groups]
    is_grouped = len(groups) > 1 or random.random() < 0.5
    method = ["transport", "plan", "report", "row-wise"][seed % 4]
    if method == "transport":
        moved = COLUMNS.gsot.transport("label", target=target)
        moved = moved.over("site") if is_grouped else moved
        found = after(query.with_columns(moved.struct.unnest())).collect(engine=engine)
        parts = (
            group.with_columns(model.transported.struct.unnest())
            for group, model in zip(groups, models, strict=True)
        )
        expected = after(
            seen.select("index").join(pl.concat(parts), on="index", maintain_order="left")
        )
    elif method == "row-wise":
        results = {
            name: getattr(COLUMNS.gsot, name)(MODEL, *(["label"] if name == "transform" else []))
            for name in ("transform", "inverse_transform", "predict", "predict_proba", "novelty")
        }
        found = after(query.with_columns(**results)).collect(engine=engine)
        expected = after(before(rows.with_columns(**results)))
        assert_allclose(matrix(found["transform"]), matrix(MODEL.transported)[found["index"]])
    else:
        result = getattr(COLUMNS.gsot, method)("label", target=target)
        result = result.struct.field("*" if method == "plan" else "objective")
        found = (
            query.group_by("site", maintain_order=True).agg(result)
            if is_grouped
            else query.select(result)
        )
        found = found.collect(engine=engine).drop("site", strict=False)
        if method == "plan":
            expected = pl.concat(
                model.plan.select(pl.all().implode() if is_grouped else pl.all())
                for model in models
            )
        else:
            expected = pl.DataFrame({"objective": [model.report.objective for model in models]})
    assert_frame_equal(found, expected, rel_tol=1e-9)


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
@pytest.mark.parametrize("features", [COLUMNS, pl.struct(cs.float())], ids=["names", "selector"])
def test_a_model_takes_features_that_were_reshaped_within_groups(features, engine):
    for reshape in (
        lambda column: column.sort_by("p"),
        lambda column: column.tail(3),
        lambda column: column.filter(pl.col("p") > 0),
        lambda column: column.last(),
    ):
        groups = SOURCE.lazy().group_by("site", maintain_order=True)
        found = groups.agg(x=reshape(features).gsot.predict(MODEL)).collect(engine=engine)
        assert_frame_equal(found, groups.agg(x=reshape(COLUMNS.gsot.predict(MODEL))).collect())


def test_no_groups_give_no_rows_with_a_lazy_target():
    distance = COLUMNS.gsot.distance("label", target=TARGET.lazy())
    assert SOURCE.clear().group_by("site").agg(distance).is_empty()
