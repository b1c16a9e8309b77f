"""Users' own values: long tails, wild cells, large numbers and odd names."""

import os
import stat

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest
from helpers import CLEAR_ERRORS, needs_linux, run
from polars.testing import assert_series_equal
from scipy.stats import spearmanr

import polars_gsot as gsot

ROWS, NAMES = 300, ["p", "q", "extra"]
COLUMNS = pl.struct(NAMES)


def rows(shift, seed, extra, count=ROWS):
    random, kind = np.random.default_rng(seed), np.arange(count) % 3
    p, q = random.normal(size=(2, count)) + 6 * kind + shift
    values = extra(random) if callable(extra) else extra
    return pl.DataFrame({"p": p, "q": q, "extra": values, "kind": kind})


def pair(extra, seed=0):
    return rows(0, 2 * seed, extra), rows(3, 2 * seed + 1, extra)


def fit(source, target, **options):
    return gsot.fit(source, target, features=NAMES, label="kind", **options)


def noise(random):
    return random.normal(size=ROWS)


TAILS = {
    "p-values": lambda random: 10 ** -random.uniform(0, 60, ROWS),
    "claims": lambda random: random.pareto(0.7, ROWS),
    "lognormal": lambda random: -random.lognormal(0, 3, ROWS),
    "showers": lambda random: (random.random(ROWS) < 0.025) * random.gamma(0.5, 20, ROWS),
    "no data": lambda random: np.where(random.random(ROWS) < 0.05, -9999, noise(random)),
}


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("seed", range(4))
def test_no_tail_decides_how_the_other_columns_move_or_how_far_apart_tables_are(tail, seed):
    source, target = pair(TAILS[tail], seed)
    for label in ("kind", None):
        moved = source.select(COLUMNS.gsot.transport(label, target=target).struct.unnest())
        assert (moved["p"] - source["p"]).mean() == pytest.approx(3, abs=0.4)
    found = source.select(COLUMNS.gsot.distance("kind", target=target)).item()
    assert 0.35 < found["distance"] < 0.65


def test_a_long_tail_keeps_its_ranks_both_ways_and_loses_its_gain():
    source, target = pair(TAILS["lognormal"])
    target = target.with_columns(pl.col("extra") * 1e4)
    model = fit(source, target)
    back = target.select(COLUMNS.gsot.inverse_transform(model)).to_series()
    for start, moved, end in ((source, model.transported, target), (target, back, source)):
        assert spearmanr(start["extra"], moved.struct["extra"])[0] > 0.999
        assert moved.struct["extra"].median() == pytest.approx(end["extra"].median(), rel=0.1)


@pytest.mark.parametrize("decimals", [0, 1, 9])
def test_an_even_measurement_in_kelvin_is_no_running_number(decimals):
    source, target = pair(lambda random: random.uniform(10, 40, ROWS).round(decimals))
    model = fit(source, target.with_columns(pl.col("extra") + 273))
    assert model.transported.struct["extra"].mean() == pytest.approx(298, abs=2)


@pytest.mark.parametrize("dtype", [pl.Int64, pl.UInt64, pl.Int128, pl.Decimal(38, 0)], ids=str)
def test_whole_numbers_that_a_float_cannot_hold_are_never_changed(dtype):
    source, target = pair(pl.Series(np.arange(ROWS)).cast(dtype))
    model, long = fit(source, target), source.with_columns(pl.col("extra") + (2**53 - 10))
    for work in (
        lambda: fit(long, target),
        lambda: long.select(COLUMNS.gsot.transport("kind", target=target)),
        lambda: long.select(COLUMNS.gsot.transform(model)),
        lambda: long.select(COLUMNS.gsot.harmonize("kind")),
    ):
        with pytest.raises(CLEAR_ERRORS, match=r'"extra".* in row 11, .*leave it out'):
            work()
    assert long.select(COLUMNS.gsot.predict(model)).to_series().null_count() == 0


def test_such_a_number_is_found_in_a_list():
    lists = pl.DataFrame({"x": [[1, 2], None, [3, 4], [5, 2**60 + 1]], "lab": list("aabb")})
    with pytest.raises(CLEAR_ERRORS, match=r'"x".* in row 3, '):
        lists.select(pl.col("x").gsot.harmonize("lab", missing="skip"))


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_every_time_comes_back_as_it_was(unit):
    last = {"ms": 2**55, "us": 253_402_300_799_999_999, "ns": 2**63 - 1}[unit]
    times = pl.Series("extra", [last - k if k % 7 else k for k in range(ROWS)], pl.Datetime(unit))
    source, target = pair(times)
    model = fit(source, target)
    moved = source.select(
        a=COLUMNS.gsot.transport("kind", target=target),
        b=COLUMNS.gsot.transform(model),
        c=COLUMNS.gsot.harmonize("kind"),
    )
    for column in (*moved, model.transported):
        assert_series_equal(column.struct["extra"], times)


@pytest.mark.parametrize("scale", [1e-100, 1e110, 1e138])
def test_harmonize_gives_the_same_in_any_unit(scale):
    both = pl.concat(frame.with_columns(lab=k) for k, frame in enumerate(pair(noise)))
    plain, scaled = (
        both.select(pl.struct(pl.col(NAMES) * unit).gsot.harmonize("lab").struct.unnest()) / unit
        for unit in (1, scale)
    )
    assert np.abs((plain - scaled).to_numpy()).mean() < 0.1


@pytest.mark.parametrize("call", ["transport", "distance", "harmonize"])
def test_a_refusal_names_the_field_and_not_the_struct_s_first(call):
    source, target = pair(noise)
    options = {} if call == "harmonize" else {"target": target}
    wild = source.with_columns(source["extra"].scatter(5, 1e200))
    with pytest.raises(CLEAR_ERRORS, match='row 5 of column "extra"'):
        wild.select(getattr(COLUMNS.gsot, call)("kind", **options))


@pytest.mark.parametrize("features", [cs.float(), ["p", "q", "^cost in US$"]], ids=str)
def test_a_name_may_look_like_a_pattern(features):
    source, target = (frame.rename({"extra": "^cost in US$"}) for frame in pair(noise))
    model = gsot.fit(source, target, features=features, label="kind")
    assert model.transported.struct.fields == ["p", "q", "^cost in US$"]


def test_control_codes_in_a_label_stay_in_results_and_out_of_print():
    source, target = pair(noise)
    model = fit(source.with_columns(pl.format("\x1b[2J{}\0", "kind")), target)
    shares = target.select(COLUMNS.gsot.predict_proba(model).struct.unnest())
    assert shares.columns == model.classes.to_list()
    assert str(model).replace("\n", "").isprintable()


@pytest.mark.parametrize("with_rows", [False, True])
def test_a_model_s_file_hardly_grows_with_a_text_s_values(tmp_path, with_rows):
    def size(values):
        def texts(random):
            return [f"town {k}" for k in random.integers(values, size=2_000)]

        model = fit(rows(0, 0, texts, 2_000), rows(3, 1, texts, 2_000))
        model.save(tmp_path / "model.arrow", rows=with_rows)
        return (tmp_path / "model.arrow").stat().st_size

    assert size(250) < 3 * size(25)


@needs_linux
def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="a pipe or a device"):
        fit(*pair(noise)).save(tmp_path / "pipe")
    assert stat.S_ISFIFO((tmp_path / "pipe").stat().st_mode)


@needs_linux
@pytest.mark.any_polars
def test_a_killed_save_leaves_the_old_file_and_no_draft(tmp_path):
    (tmp_path / "model.arrow").write_bytes(b"the old model")
    with pytest.raises(AssertionError):
        run(f"""
            import resource, signal
            model = gsot.fit(*data.blobs(50, 3, 2).frames(), features="features", label="label")
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_FSIZE, (1_000, 1_000))
            open({str(tmp_path / "reached")!r}, "w").close()
            model.save({str(tmp_path / "model.arrow")!r})
        """)
    assert sorted(os.listdir(tmp_path)) == ["model.arrow", "reached"]
    assert (tmp_path / "model.arrow").read_bytes() == b"the old model"


def test_the_row_limit_is_met_before_the_memory_limit():
    long = pl.select(x=pl.repeat(1, 50_000_001, dtype=pl.UInt8))
    with pytest.raises(ValueError, match="the limit is 50000000"):
        gsot.fit(long, long.head(9), features="x", label=None, memory_limit=10**6)
