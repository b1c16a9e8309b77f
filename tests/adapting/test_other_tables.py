"""Numeric outcomes, missing labels, gaps, text, dates and files as people save them."""

import datetime
import io
import pickle

import data
import numpy as np
import polars as pl
import pytest
from helpers import COLUMNS, NAMES, STATED, drifted, matrix, nearest_accuracy, needs_data, table
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal, assert_series_equal
from scipy.spatial.distance import cdist

import polars_gsot as gsot

PAIR = drifted()
SOURCE, TARGET = table(PAIR.xs, label=PAIR.ys), table(PAIR.xt, label=PAIR.yt)
ROW = pl.int_range(pl.len())
VARIANTS = pytest.mark.parametrize("options", [{}, {"max_rows": 150}, {"strength": 1}], ids=str)


def fit(source, target, features=NAMES, label="label", **options):
    """A model that has been saved, and whose streamed rows are those that it was fitted with."""
    model = gsot.fit(
        source, target.drop("label", strict=False), features=features, label=label, **options
    )
    copy = pickle.loads(pickle.dumps(model))
    assert_series_equal(copy.transported, model.transported, check_exact=True)
    again = source.lazy().select(pl.struct(features).gsot.transform(copy, label))
    labelled = ~source.select(label if label is not None else ROW).to_series().is_null()
    found = again.collect(engine="streaming").to_series().alias("features")
    assert_series_equal(found.filter(labelled), model.transported.filter(labelled))
    return copy


@VARIANTS
def test_a_numeric_outcome_is_kept_together_and_predicted(options):
    outcome = pl.col("p") - pl.col("q") + pl.col("r").abs()
    original = table((PAIR.xt - [7, -3, 1, 4, -6]) / 1.2).select(y=outcome)["y"]
    model = fit(SOURCE.with_columns(label=outcome), TARGET, **options)
    predicted = TARGET.select(COLUMNS.gsot.predict(model)).to_series()
    assert predicted.dtype == pl.Float64
    assert (predicted - original).abs().mean() < 0.2 * original.std()
    result = gsot.check(model, TARGET.with_columns(label=original))
    assert result.before < 0 < 0.9 < result.after and result.interval[0] > 0


def test_the_kind_of_outcome_can_be_named():
    whole = fit(SOURCE, TARGET, outcome="numeric")
    assert TARGET.select(COLUMNS.gsot.predict(whole)).to_series().dtype == pl.Float64
    halves = SOURCE.with_columns(pl.col("label") / 2)
    for options in ({"outcome": "classes"}, STATED):
        with pytest.raises(ValueError, match=r'0\.5 in row 1.*outcome="numeric"'):
            fit(halves, TARGET, **options)


@VARIANTS
def test_no_labels_is_batch_correction(options):
    model = fit(SOURCE, TARGET, label=None, **options)
    assert nearest_accuracy(matrix(model.transported), PAIR) > 0.95
    assert model.classes.is_empty() and model.report.class_shares == {}
    with pytest.raises(ValueError, match="no labels to predict"):
        COLUMNS.gsot.predict(model)


@VARIANTS
@pytest.mark.parametrize("shares", [[0.7, 0.1, 0.1, 0.1], [0.6, 0.4, 0, 0]])
def test_without_labels_a_change_of_mix_does_not_mix_the_populations(shares, options):
    pair = drifted(800, shares=shares)
    model = fit(table(pair.xs), table(pair.xt), label=None, **options)
    assert nearest_accuracy(matrix(model.transported), pair) > 0.95


@pytest.mark.parametrize("draw", ["normal", "lognormal", "uniform"])
def test_without_labels_a_small_shift_of_one_cloud_is_removed(draw):
    xs, xt = getattr(np.random.default_rng(0), draw)(size=(2, 1_500, 5))
    xt += 0.4 * xt.std()
    moved = matrix(fit(table(xs), table(xt), label=None).transported)
    assert abs(moved.mean(axis=0) - xt.mean(axis=0)).max() < 0.1 * xt.std()


@VARIANTS
def test_gaps_and_unlabelled_rows_take_part_and_gaps_stay_as_they_were(options):
    source = SOURCE.with_columns(
        pl.when(ROW % 3 > 0).then("p"),
        pl.when(ROW % 7 > 0).then("t").otherwise(np.nan),
        pl.when(ROW % 5 > 1).then("label"),
    )
    target = TARGET.with_columns(pl.when(ROW % 5 > 0).then("q"))
    model = fit(source, target, missing="keep", **options)
    moved = model.transported.struct.unnest()
    for kind in (pl.all().is_null(), pl.all().is_nan()):
        assert_frame_equal(moved.select(kind), source.select(NAMES).select(kind))
    drifted_rows = 1.2 * PAIR.xs + [7, -3, 1, 4, -6]
    complete = matrix(fit(SOURCE, TARGET, **options).transported)
    errors = [np.nanmean(abs(rows - drifted_rows)) for rows in (moved.to_numpy(), complete)]
    assert errors[0] < 1.25 * errors[1] < 0.6
    predicted = target.select(COLUMNS.gsot.predict(model)).to_series().to_numpy()
    assert (predicted == PAIR.yt).mean() > 0.95
    back = target.select(COLUMNS.gsot.inverse_transform(model).struct.unnest())
    assert_frame_equal(back.select(pl.all().is_null()), target.select(pl.col(NAMES).is_null()))


def test_a_column_that_one_table_lacks_is_left_alone():
    empty = pl.lit(None, pl.Float64)
    moved = fit(
        SOURCE.with_columns(p=empty), TARGET.with_columns(t=empty), missing="keep"
    ).transported
    assert moved.struct.field("p").null_count() == 400
    assert_allclose(moved.struct.field("t"), SOURCE["t"])
    assert moved.struct.field("s").mean() == pytest.approx(TARGET["s"].mean(), abs=0.3)


@needs_data
@pytest.mark.parametrize("hospital", ["va", "switzerland"])
def test_the_hospitals_run_with_every_column(hospital):
    source, target = (
        pl.read_csv(data.DATA / f"heart_{name}.csv", null_values="?", infer_schema_length=None)
        .with_columns(label=pl.col("num") > 0)
        .drop("num")
        for name in ("cleveland", hospital)
    )
    moved = fit(source, target, source.columns[:-1], missing="keep").transported.struct.unnest()
    assert_frame_equal(
        moved.select(pl.all().is_null()), source.drop("label").select(pl.all().is_null())
    )
    assert set(moved["sex"]) == {0, 1}


KINDS = ["w", "x", "y", "z"]


@VARIANTS
@pytest.mark.parametrize(
    "dtype", [pl.String, pl.Categorical, pl.Enum([*KINDS[::-1], "unused"])], ids=range(3)
)
def test_text_comes_back_in_its_type_as_a_value_that_exists(dtype, options):
    kind = pl.col("label").replace_strict(range(4), KINDS)
    source = SOURCE.with_columns(kind=pl.when(ROW % 9 > 0).then(kind).cast(dtype))
    moved = fit(source, TARGET.with_columns(kind=kind), [*NAMES, "kind"], missing="keep", **options)
    assert_series_equal(moved.transported.struct.field("kind"), source["kind"])


@pytest.mark.parametrize(
    "field",
    [
        pl.col("label").replace_strict(range(4), KINDS),
        pl.col("label") < 2,
    ],
    ids=["text", "flag"],
)
def test_each_kind_of_field_counts_in_the_cost(field):
    source, target = (frame.select("t", "label", field=field) for frame in (SOURCE, TARGET))
    source, target = (frame.with_columns(pl.col("t") * 1e4) for frame in (source, target))
    plan = fit(source, target, ["t", "field"], label=None).plan
    assert plan["weight"].to_numpy() @ ((PAIR.ys[plan["i"]] < 2) == (PAIR.yt[plan["j"]] < 2)) > 0.9


@pytest.mark.parametrize(
    "dtype", [pl.Date, pl.Datetime("ms"), pl.Datetime("ns", "Europe/Oslo")], ids=str
)
def test_dates_stay_as_they_are_unless_the_problem_is_stated(dtype):
    source, target = (
        frame.with_columns(
            day=(pl.lit(datetime.date(year, 1, 1)) + pl.duration(days=ROW % 300)).cast(dtype)
        )
        for frame, year in ((SOURCE, 2020), (TARGET, 2023))
    )
    stated = fit(source, target, [*NAMES, "day"], match_values=True, **STATED).transported
    assert set(stated.struct.field("day").dt.year()) == {2023}
    model = fit(source, target, [*NAMES, "day"])
    days = model.transported.struct.field("day")
    assert model.report.kept_columns == ("day",) and model.report.strength == 1
    assert_series_equal(days, source["day"])
    moved = pl.struct(*NAMES, "day").gsot.transport("label", is_target=ROW >= 400)
    assert_series_equal(
        pl.concat([source, target]).select(moved.struct.field("day"))["day"],
        days.append(target["day"]),
    )


def test_a_new_category_stays_and_target_rows_come_back_unchanged():
    kind = pl.col("label").replace_strict(range(4), KINDS)
    source, target = (frame.with_columns(kind=kind) for frame in (SOURCE, TARGET))
    features = pl.struct(*NAMES, "kind")
    new = source.with_columns(kind=pl.lit("new"))
    for strength in (0, 1):
        model = fit(source, target, [*NAMES, "kind"], strength=strength)
        assert set(
            new.select(features.gsot.transform(model, "label").struct.field("kind"))["kind"]
        ) == {"new"}
    both = pl.concat([source, target])
    moved = both.with_columns(
        features.gsot.transport("label", is_target=ROW >= 400).struct.unnest()
    )
    assert_frame_equal(
        moved, pl.concat([source.with_columns(model.transported.struct.unnest()), target])
    )


@needs_data
def test_the_mushrooms_run_as_they_are_stored():
    source, target = pl.read_parquet(data.DATA / "mushrooms.parquet").partition_by(
        "domain", include_key=False
    )
    features = source.drop("label").columns
    model = fit(source, target, features, missing="keep")
    assert model.report.reason == "categories"
    assert_frame_equal(model.transported.struct.unnest(), source.select(features))
    moved = fit(source, target, features, missing="keep", strength=1).transported.struct.unnest()
    assert all(set(moved[name]) <= {*source[name], *target[name]} for name in features)


@pytest.mark.parametrize("rows", [60, 5_000])
def test_identifiers_are_refused(rows):
    frame = pl.select(x=pl.int_range(rows), id=pl.format("patient {}", pl.int_range(rows)))
    with pytest.raises(ValueError, match=r'"id" of the source.*identifiers.*leave it out'):
        gsot.fit(frame, frame, features=["x", "id"], label=None)


CSV = "size,mass,label\n" + "".join(f"{k % 7}.5,{k}.25,{k % 2}\n" for k in range(12))


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CSV.replace(",", ";").replace(".", ","), {"separator": ";"}, r'"size".*decimal_comma'),
        (CSV.replace(".25", ".25 "), {}, r'"mass".*strip_chars'),
        (CSV.replace("3.25", "NA"), {}, r'"mass".*null_values'),
        (CSV.replace("mass", " Mass"), {}, r'"mass".*Mass.*case or spaces'),
        (CSV.replace(",", ";"), {}, "separator"),
    ],
    ids=["decimal commas", "padding", "NA", "header", "separator"],
)
def test_a_file_that_was_misread_is_refused_with_the_way_out(side, text, options, message):
    frames = [pl.read_csv(io.StringIO(CSV))] * 2
    frames[side] = pl.read_csv(io.StringIO(text), **options)
    with pytest.raises((ValueError, pl.exceptions.ColumnNotFoundError), match=message):
        gsot.fit(*frames, features=["size", "mass"], label="label")


def test_a_byte_order_mark_changes_nothing():
    plain, marked = (pl.read_csv(text.encode()) for text in (CSV, "\ufeff" + CSV))
    models = [
        gsot.fit(frame, plain, features=["size", "mass"], label="label")
        for frame in (plain, marked)
    ]
    assert_frame_equal(models[0].plan, models[1].plan)


def labs(*names):
    rows = data.table("cytometry")
    return pl.concat(rows.filter(domain=name).head(2_000) for name in names)


def neighbours_accuracy(train, test):
    train_x, test_x = (frame.drop("domain", "label").to_numpy() for frame in (train, test))
    nearest = cdist(test_x, train_x).argmin(axis=1)
    return (train["label"].gather(nearest) == test["label"]).mean()


@needs_data
def test_several_labs_move_onto_one_target():
    sources, target = labs("stanford-1", "yale-1", "miami-1"), labs("nhlbi-1")
    moved = pl.struct(pl.exclude("domain", "label")).gsot.transport("label", target=target)
    pooled = sources.with_columns(moved.over("domain").struct.unnest())
    assert neighbours_accuracy(pooled, target) > neighbours_accuracy(sources, target) + 0.015


@needs_data
@pytest.mark.parametrize("label", [None, "label"])
def test_every_lab_moves_onto_a_reference(label):
    batches, reference = labs("stanford-1", "yale-1", "nhlbi-1"), labs("stanford-1")
    markers = pl.exclude("domain", "label")
    moved = pl.struct(markers).gsot.transport(label, target=reference)
    corrected = batches.with_columns(moved.over("domain").struct.unnest())
    assert corrected[:2_000].equals(reference)
    between_labs = markers.mean().over("domain", "label") - markers.mean().over("label")
    before, after = (
        abs(frame.select(between_labs).to_numpy()).mean() for frame in (batches, corrected)
    )
    assert after < 0.7 * before


@pytest.mark.parametrize(("rows", "label"), [(150, None), (800, "label")])
def test_a_population_that_the_reference_lacks_stays_apart(rows, label):
    def accuracy(seed):
        pair = drifted(rows, shares=[0.6, 0.4, 0, 0], seed=seed)
        batches = [
            table(pair.xs, label=pair.ys, batch=[0] * rows),
            table(pair.xt, batch=[1] * rows),
        ]
        corrected = pl.concat(batches, how="diagonal").select(
            COLUMNS.gsot.harmonize("batch", label, reference=1)
        )
        return nearest_accuracy(matrix(corrected.to_series())[:rows], pair)

    assert np.mean([accuracy(seed) for seed in range(10)]) > 0.94
