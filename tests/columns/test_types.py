"""Values and types that must survive, and text that was not meant to be text."""

import io
import pickle

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from helpers import CLEAR_ERRORS, COLUMNS, NAMES, STATED, drifted, matrix, table
from polars.testing import assert_frame_equal, assert_series_equal

import polars_gsot as gsot

PAIR = drifted(120)
SOURCE, TARGET = table(PAIR.xs, label=PAIR.ys), table(PAIR.xt)
ROLES = {"features": NAMES, "label": "label"}
ROW = pl.int_range(pl.len())
TEXT = pl.format("kind {}", ROW % 3)
NANOSECONDS = 1_700_000_000_123_456_789 + ROW * 1_000_000_007
FIELDS = [
    *(ROW.cast(dtype) for dtype in (pl.Int8, pl.UInt64, pl.Int128, pl.Float32, pl.Decimal(9, 2))),
    ROW % 2 == 0,
    *(TEXT.cast(dtype) for dtype in (pl.String, pl.Categorical)),
    TEXT.cast(pl.Categorical(pl.Categories("kinds", "tests", pl.UInt8))),
    TEXT.cast(pl.Enum(["kind 2", "unused", "kind 0", "kind 1"])),
    ROW.cast(pl.Date),
    ROW.cast(pl.Datetime("ms")),
    NANOSECONDS.cast(pl.Datetime("ns")),
    (-NANOSECONDS).cast(pl.Datetime("ns", "Asia/Tokyo")),
]
ODD_FIELDS = [ROW.cast(pl.Duration), ROW.cast(pl.Time), TEXT.cast(pl.Binary), pl.concat_list(ROW)]


@pytest.mark.parametrize("seed", range(40))
def test_any_fields_come_back_exactly_at_no_strength_or_are_refused_by_name(seed):
    random = np.random.default_rng(seed)
    kinds = FIELDS + ODD_FIELDS * (seed % 5 == 0)
    fields = {f"field {k}": kinds[k] for k in random.choice(len(kinds), 4, replace=False)}
    fields = {name: pl.when(seed != ROW).then(field) for name, field in fields.items()}
    source, target = (rows.with_columns(**fields) for rows in (SOURCE, TARGET))
    features, options = pl.struct(*NAMES, *fields), {"missing": "keep", "strength": 0}
    try:
        model = gsot.fit(source, target, features=features, label="label", **options)
    except CLEAR_ERRORS as error:
        assert seed % 5 == 0 and '"field ' in str(error) and "panic" not in str(error)
        return
    copy = pickle.loads(pickle.dumps(model))
    expected = source.drop("label").with_columns(
        (pl.selectors.numeric() | pl.selectors.boolean()).exclude(pl.Float32).cast(pl.Float64)
    )
    for moved in (
        model.transported,
        copy.transported,
        source.select(features.gsot.transform(copy, "label")).to_series(),
        source.select(features.gsot.transport("label", target=target, **options)).to_series(),
    ):
        assert_frame_equal(moved.struct.unnest(), expected, check_exact=True)


def test_named_categories_and_booleans_stay_labels_of_their_kind():
    labels = SOURCE.select(FIELDS[8]).to_series()
    model = gsot.fit(SOURCE.with_columns(label=labels), TARGET, **ROLES)
    assert_series_equal(pickle.loads(pickle.dumps(model)).classes, model.classes)
    assert model.classes.dtype == labels.dtype
    report = SOURCE.select(COLUMNS.gsot.report(pl.col("label") > 1, target=TARGET)).item()
    assert [entry["label"] for entry in report["class_shares"]] == ["false", "true"]


@pytest.mark.parametrize("options", [{}, STATED], ids=str)
def test_times_with_and_without_a_zone_are_not_mixed(options):
    naive = ROW.cast(pl.Datetime("us"))
    source, target = SOURCE.with_columns(at=naive), TARGET.with_columns(at=naive)
    target = target.with_columns(pl.col("at").dt.replace_time_zone("UTC"))
    with pytest.raises(ValueError, match=r'"at" of the target.*without a time zone.*replace_time'):
        gsot.fit(source, target, features=["p", "at"], label="label", **options)


def test_a_bad_group_with_a_time_zone_is_described():
    rows = SOURCE.with_columns(pl.when(ROW != 5).then("p"), at=FIELDS[-1], site=ROW % 2)
    moved = pl.struct("at", "p").gsot.transport("label", target=rows.drop_nulls())
    with pytest.raises(pl.exceptions.ComputeError, match=r"(?s)missing value.*1916|1916.*missing"):
        rows.select(moved.over("site"))


def test_masked_cells_are_missing():
    source = pl.DataFrame({"x": PAIR.xs, "label": PAIR.ys})
    masked = np.ma.masked_array(PAIR.xt, mask=np.arange(600).reshape(120, 5) == 37)
    with pytest.raises(ValueError, match=r"missing value.*row 7"):
        gsot.fit(source, masked, features="x", label="label")
    with pytest.raises(ValueError, match=r"missing value.*row 1"):
        gsot.solve(np.eye(3), np.ma.masked_equal([0, 9, 1], 9))


@pytest.mark.parametrize(
    "convert",
    [
        lambda rows: rows.to_pandas().assign(note=["x", 1, None] * 40),
        lambda rows: rows.to_arrow().append_column(
            "note", pa.array([(1, 2, 3)] * 120, pa.month_day_nano_interval())
        ),
        lambda rows: (
            duckdb.connect().from_arrow(rows.to_arrow()).select("*, INTERVAL 1 DAY AS note")
        ),
    ],
    ids=["pandas", "pyarrow", "DuckDB"],
)
def test_columns_that_are_not_used_are_not_converted(convert):
    model = gsot.fit(convert(SOURCE), convert(TARGET), **ROLES)
    assert_series_equal(model.transported, gsot.fit(SOURCE, TARGET, **ROLES).transported)
    assert gsot.check(model, convert(TARGET.with_columns(label=PAIR.yt))).after > 0.9


def exported(cell):
    lines = (f'{row % 7}.5,"{cell(row)}",{row % 2}\n' for row in range(1_500))
    return pl.read_csv(io.StringIO("size,mass,label\n" + "".join(lines)), infer_schema_length=None)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (lambda row: "#DIV/0!" if row == 1_400 else row, '"#DIV/0!" in row 1400 is not a number'),
        (lambda row: "n/a" if row == 9 else row, r'"n/a" in row 9 is not a number.*null_values'),
        (lambda row: f"{1.5 * row:,.2f}", r'such as "1,000\.50" in row 667.*thousands separator'),
        (lambda row: f"{row * 1_001:_}".replace("_", "\u00a0"), "thousands separator"),
        (lambda row: f"{row},25", "decimal commas.*decimal_comma=True"),
        (lambda row: f"{row:,}", '"1,000" in row 1000.*decimal commas.*thousands'),
        (lambda row: f"${row}.00", "currency"),
        (lambda row: f"{row}%", "percent"),
        (lambda row: f"({row}.5)", "brackets"),
        (lambda row: f"2024-03-{1 + row % 28:02}", "dates as text.*try_parse_dates"),
        (lambda row: f"2024-03-01T{row // 60 % 24:02}:{row % 60:02}:00Z", "dates as text"),
        (lambda row: f"{1 + row % 28}.03.2024", "dates as text"),
        (lambda row: f"3/{1 + row % 28}/24 12:00 PM", "dates as text"),
        (lambda row: f"{1 + row % 28}-Mar-2024", "dates as text"),
        (lambda row: "Total" if row == 1_499 else f"2024-03-{1 + row % 28:02}", '"Total" in row'),
    ],
    ids=range(15),
)
def test_a_refusal_names_why_a_column_is_text(side, cell, message):
    frames = [exported(lambda row: row % 9)] * 2
    frames[side] = exported(cell)
    with pytest.raises(ValueError, match=f'"mass" of the {["source", "target"][side]}.*{message}'):
        gsot.fit(*frames, features=["size", "mass"], label="label")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Report,,\nsize,mass,label\n1,2,3\n", "skip_rows"),
        ("size,mass,label\r1,2,3\r", "eol_char"),
        ("size,mass,label\n", "the source is empty"),
    ],
)
def test_a_refusal_names_why_a_file_has_no_columns_or_rows(text, message):
    source = pl.read_csv(io.StringIO(text))
    with pytest.raises((ValueError, pl.exceptions.ColumnNotFoundError), match=message):
        gsot.fit(source, exported(lambda row: row % 9), features=["size", "mass"], label="label")


def test_ordinary_categories_are_not_taken_for_numbers_or_dates():
    for values in (["1st", "2nd", "3"], ["May", "June"], ["10-20", "20-30", "30+"], ["A1", "B2"]):
        rows = exported(lambda row, values=values: values[row % len(values)])
        moved = gsot.fit(rows, rows, features=["size", "mass"], label="label").transported
        assert matrix(moved)[:, 1].tolist() == rows["mass"].to_list()
