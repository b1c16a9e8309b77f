"""The expressions inside Polars queries."""

import io

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest
from helpers import FEATURES, dense, fit, matrix, run, small
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal, assert_series_equal

import polars_gsot as gsot

ENGINES = pytest.mark.parametrize("engine", ["in-memory", "streaming"])
PAIR = small()
SOURCE, TARGET = PAIR.frames()
MODEL = fit(SOURCE, TARGET)
EXPECTED = MODEL.transported.to_numpy()


def moved(source, target, features=FEATURES, label="label"):
    return source.select(features.gsot.transport(label, target=target)).to_series()


@ENGINES
@pytest.mark.parametrize(
    "target", [TARGET, TARGET.lazy(), TARGET["features"], PAIR.xt, np.asfortranarray(PAIR.xt)]
)
def test_each_expression_gives_what_fit_gives(engine, target):
    def collect(expression):
        query = SOURCE.lazy().select(expression)
        result = query.collect(engine=engine)
        assert query.collect_schema() == result.schema
        return result.to_series()

    assert_series_equal(collect(FEATURES.gsot.transport("label", target=target)), MODEL.transported)
    plan = collect(FEATURES.gsot.plan("label", target=target)).struct.unnest()
    assert_frame_equal(plan, MODEL.plan)
    report = collect(FEATURES.gsot.report("label", target=target)).item()
    assert list(report) == list(vars(MODEL.report))
    assert report["objective"] == MODEL.report.objective
    assert [int(entry["label"]) for entry in report["class_shares"]] == [0, 1, 2]


def test_the_plan_is_positive_sorted_and_joins_to_row_indices():
    plan = MODEL.plan
    assert plan.schema == {"i": pl.get_index_type(), "j": pl.get_index_type(), "weight": pl.Float64}
    assert_frame_equal(plan, plan.sort("i", "j"))
    assert plan["weight"].min() > 0
    assert len(plan.join(SOURCE.with_row_index("i"), on="i")) == MODEL.report.nonzeros


@pytest.mark.parametrize(
    ("mapping", "share"), [("barycentric", 0), ("blend", 0.5), ("residual", 1)]
)
@pytest.mark.parametrize(("rows", "smoothness"), [(30, 10), (700, 10), (700, 0.01)])
def test_the_mappings_match_their_formula(mapping, share, rows, smoothness):
    pair = small(rows, rows - 5, classes=2)
    model = fit(*pair.frames(), mapping=mapping, smoothness=smoothness, group_sparsity=smoothness)
    plan = dense(model)
    p, q = plan / plan.sum(axis=1, keepdims=True), plan.T / plan.sum(axis=0)[:, None]
    k = np.sqrt(pair.xt.var(axis=0).sum() / pair.xs.var(axis=0).sum())
    expected = p @ pair.xt + share * k * (pair.xs - p @ q @ pair.xs)
    assert_allclose(model.transported.to_numpy(), expected, atol=1e-10)


def test_nothing_runs_before_collect():
    calls = []

    def spy(frame):
        calls.append(1)
        return frame

    target = TARGET.lazy().map_batches(spy, schema=TARGET.schema)
    query = SOURCE.lazy().with_columns(FEATURES.gsot.transport("label", target=target))
    assert query.collect_schema() == SOURCE.schema
    query.explain()
    assert not calls
    assert_array_equal(query.collect()["features"], EXPECTED)
    assert calls == [1]


@ENGINES
def test_later_filters_and_slices_do_not_change_the_problem(engine):
    query = SOURCE.lazy().with_columns(FEATURES.gsot.transport("label", target=TARGET))
    assert_array_equal(query.head(4).collect(engine=engine)["features"], EXPECTED[:4])
    filtered = query.filter(label=1).collect(engine=engine)
    assert_array_equal(filtered["features"], EXPECTED[PAIR.ys == 1])


def sites():
    pairs = [small(20 + site, 15, seed=site) for site in range(5)]
    frames = [
        frame.with_columns(site=site, new=side == 1)
        for site, pair in enumerate(pairs)
        for side, frame in enumerate(pair.frames())
    ]
    return pl.concat(frames, how="diagonal").sample(fraction=1, shuffle=True, seed=0)


@ENGINES
def test_each_group_is_its_own_problem(engine):
    both = sites()
    transport = FEATURES.gsot.transport("label", is_target="new")
    over = both.lazy().with_columns(transport.over("site")).collect(engine=engine)
    grouped = (
        both.lazy()
        .group_by("site")
        .agg(
            moved=transport,
            plan=FEATURES.gsot.plan("label", is_target="new"),
            report=FEATURES.gsot.report("label", is_target="new"),
        )
    )
    assert grouped.collect_schema() == grouped.collect(engine=engine).schema
    assert_frame_equal(over.filter("new"), both.filter("new"))
    for site, points, plan, report in grouped.collect(engine=engine).iter_rows():
        rows = both.filter(site=site).with_row_index()
        source, target = rows.filter(new=False), rows.filter(new=True)
        model = fit(source, target)
        assert_series_equal(over.filter(site=site, new=False)["features"], model.transported)
        assert_array_equal(points, over.filter(site=site)["features"])
        assert report["objective"] == model.report.objective
        positions = {"i": source["index"][model.plan["i"]], "j": target["index"][model.plan["j"]]}
        assert plan == model.plan.with_columns(**positions).to_dicts()


@ENGINES
@pytest.mark.parametrize("target", [TARGET, TARGET.lazy()])
def test_groups_can_share_one_target(engine, target):
    source = sites().filter(new=False)
    transport = FEATURES.gsot.transport("label", target=target).over("site")
    result = source.lazy().with_columns(transport).collect(engine=engine)
    for site in range(5):
        expected = fit(source.filter(site=site), TARGET).transported
        assert_series_equal(result.filter(site=site)["features"], expected)


SHAPES = {
    "array": FEATURES,
    "list": FEATURES.arr.to_list(),
    "struct": FEATURES.arr.to_struct(["x", "y", "z"]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_sliced_and_chunked_input_is_read_correctly(shape):
    def scattered(frame):
        padded = pl.concat([frame.tail(7), frame, frame.head(3)]).with_columns(SHAPES[shape])
        padded = padded.rechunk()
        pieces = [padded.slice(7 + k, min(4, len(frame) - k)) for k in range(0, len(frame), 4)]
        return [pl.concat(pieces, rechunk=False), padded.slice(7, len(frame))]

    for source, target in zip(scattered(SOURCE), scattered(TARGET), strict=True):
        result = moved(source, target)
        assert result.dtype == source["features"].dtype
        assert_array_equal(matrix(result), EXPECTED)
        assert_array_equal(matrix(fit(source, target).transported), EXPECTED)


@pytest.mark.parametrize(
    "dtype",
    [pl.Int8, pl.UInt8, pl.Int16, pl.UInt64, pl.Int128, pl.Float32, pl.Decimal(9, 2), pl.Boolean],
    ids=str,
)
@pytest.mark.parametrize("shape", [*SHAPES, "column"])
def test_any_numeric_type_is_a_feature(dtype, shape):
    def frames(kind):
        cast = (FEATURES.arr.get(k).abs().cast(pl.Int64).cast(dtype).cast(kind) for k in range(3))
        wrap = {"array": pl.concat_arr, "list": pl.concat_list, "column": lambda c: c[0]}
        features = wrap.get(shape, pl.struct)([c.alias(f"x{k}") for k, c in enumerate(cast)])
        return [frame.with_columns(features=features) for frame in (SOURCE, TARGET)]

    result = moved(*frames(dtype))
    assert result.dtype == frames(dtype if dtype == pl.Float32 else pl.Float64)[0]["features"].dtype
    assert_allclose(matrix(result), matrix(moved(*frames(pl.Float64))), atol=1e-5)


LETTERS = pl.col("label").replace_strict([0, 1, 2], ["a", "b", "c"])


@pytest.mark.parametrize(
    "label",
    [
        (pl.col("label") * 40 - 90).cast(pl.Int8),
        pl.col("label").cast(pl.UInt64) + 2**63,
        pl.col("label").cast(pl.Float32) + 5,
        LETTERS,
        LETTERS.cast(pl.Categorical),
        LETTERS.cast(pl.Enum(["c", "unused", "b", "a"])),
    ],
)
def test_any_label_type_gives_the_same_classes(label):
    assert_array_equal(moved(SOURCE, TARGET, label=label), EXPECTED)
    model = gsot.fit(SOURCE, TARGET, features="features", label=label)
    predicted = TARGET.select(label=FEATURES.gsot.predict(MODEL)).select(label).to_series()
    found = TARGET.select(label=FEATURES.gsot.predict(model)).to_series()
    assert_series_equal(found, predicted)
    shares = SOURCE.select(FEATURES.gsot.report(label, target=TARGET)).item()["class_shares"]
    assert [entry["label"] for entry in shares] == [
        str(int(c)) if isinstance(c, float) else str(c) for c in model.classes
    ]


def test_boolean_and_literal_labels():
    flags = pl.col("label") == 1
    model = gsot.fit(SOURCE, TARGET, features="features", label=flags)
    assert_array_equal(model.transported, moved(SOURCE, TARGET, label=flags.cast(pl.Int8)))
    assert TARGET.select(FEATURES.gsot.predict(model)).to_series().dtype == pl.Boolean
    one_class = moved(SOURCE.with_columns(label=0), TARGET)
    assert_array_equal(moved(SOURCE, TARGET, label=pl.lit("all")), one_class)


def test_struct_fields_are_matched_by_name():
    source, target = (f.with_columns(SHAPES["struct"]).unnest("features") for f in (SOURCE, TARGET))
    shuffled = target.select("z", "x", "y")
    assert_array_equal(matrix(moved(source, shuffled, pl.struct(cs.float()))), EXPECTED)
    for features in (
        ["x", "y", "z"],
        cs.numeric(),
        pl.col("x", "y", "z"),
        pl.struct("x", "y", "z"),
    ):
        model = gsot.fit(source.lazy(), shuffled.lazy(), features=features, label="label")
        assert model.transported.struct.fields == ["x", "y", "z"]
        assert_array_equal(matrix(model.transported), EXPECTED)


def test_a_query_with_is_target_serialises():
    query = sites().lazy().select(FEATURES.gsot.transport("label", is_target="new").over("site"))
    copy = pl.LazyFrame.deserialize(io.BytesIO(query.serialize()))
    assert_frame_equal(copy.collect(), query.collect())


def test_polars_max_threads_sets_the_threads_and_changes_no_bit():
    script = """
        import hashlib, os, pathlib
        source, target = data.blobs(1_500, 10, 5).frames()
        moved = pl.col("features").gsot.transport("label", target=target.lazy())
        print(hashlib.sha256(source.select(moved).to_series().to_numpy().tobytes()).hexdigest())
        names = [task.read_text() for task in pathlib.Path("/proc/self/task").glob("*/comm")]
        print(sum(name.startswith("gsot") for name in names) if names else "unknown")
    """
    one, three = (run(script, POLARS_MAX_THREADS=count)[0].split() for count in "13")
    assert one[0] == three[0]
    assert [one[1], three[1]] in (["1", "3"], ["unknown"] * 2)
