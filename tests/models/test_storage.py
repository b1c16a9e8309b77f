"""Saving, loading and pickling."""

import json
import pickle
import stat
from functools import partial, reduce
from operator import getitem

import model_files
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from helpers import (
    COLUMNS,
    FEATURES,
    NAMES,
    ROOT,
    dense,
    drifted,
    fit,
    matrix,
    needs_linux,
    run,
    small,
    table,
)
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal, assert_series_equal
from sklearn.naive_bayes import GaussianNB

import polars_gsot as gsot
from polars_gsot.sklearn import AdaptedClassifier

SOURCE, TARGET = small(12, 10).frames()
MODEL = fit(SOURCE, TARGET, strength=1)
FILE = MODEL.__reduce__()[1][0]
LETTERS = pl.col("label").replace_strict([0, 1, 2], ["a", "b", "c"])


def use(model, rows):
    return rows.select(
        a=FEATURES.gsot.transform(model, "label", missing="skip"),
        b=FEATURES.gsot.inverse_transform(model, missing="skip"),
        c=FEATURES.gsot.predict(model, missing="skip"),
        d=FEATURES.gsot.predict_proba(model, missing="skip"),
    )


@pytest.mark.parametrize(
    ("features", "label"),
    [
        (FEATURES, pl.col("label").cast(pl.Int8)),
        (FEATURES.cast(pl.List(pl.Float32)), LETTERS.cast(pl.Enum(["c", "b", "a"]))),
        (FEATURES.arr.to_struct(["x", "y", "z"]), LETTERS.cast(pl.Categorical)),
        (FEATURES.arr.first(), pl.col("label") > 0),
    ],
)
def test_a_model_comes_back_whole(tmp_path, features, label):
    def shaped(frame):
        return frame.with_columns(
            pl.when(pl.int_range(pl.len()) != 2).then(features).alias("features")
        )

    model = fit(shaped(SOURCE).with_columns(label), shaped(TARGET), missing="skip")
    model.save(tmp_path / "model.arrow", rows=True)
    gsot.load(tmp_path / "model.arrow").save(tmp_path / "again.arrow", rows=True)
    new = shaped(small(9, 9, seed=5).frames()[0]).with_columns(label)
    for copy in (gsot.load(str(tmp_path / "again.arrow")), pickle.loads(pickle.dumps(model))):
        assert copy.report == model.report
        for name in ("transported", "weights", "alpha", "beta", "classes"):
            assert_series_equal(getattr(copy, name), getattr(model, name), check_exact=True)
        assert_frame_equal(copy.plan, model.plan, rel_tol=1e-9, abs_tol=1e-15)
        assert_frame_equal(copy.history, model.history, check_exact=True)
        assert_frame_equal(use(copy, new), use(model, new), check_exact=True)


def test_the_file_is_plain_arrow_and_messagepack():
    row = pa.ipc.open_file(FILE).read_all()
    assert row["header"][0].as_py().startswith("polars-gsot model, format 4, sha256 ")
    assert model_files.contents(FILE)["rows"]["potentials"][0] == MODEL.alpha.to_list()


def numbers(node):
    if isinstance(node, dict | list):
        members = node.values() if isinstance(node, dict) else node
        return [number for member in members for number in numbers(member)]
    return [node] if isinstance(node, float) else []


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"target_label": pl.when(pl.int_range(pl.len()) < 30).then("label")},
        {"outcome": "numeric", "target_label": pl.when(pl.int_range(pl.len()) < 30).then("label")},
        {"label": None},
        {"missing": "keep", "max_rows": 300},
    ],
    ids=range(5),
)
def test_a_model_is_saved_without_its_rows_unless_asked(tmp_path, options):
    pair, path = drifted(900), tmp_path / "model.arrow"
    source, target = table(pair.xs, label=pair.ys), table(pair.xt, label=pair.yt)
    model = gsot.fit(source, target, **{"features": NAMES, "label": "label"} | options)
    model.save(path)
    stored = numbers(model_files.contents(path.read_bytes()))
    assert not np.isin(np.vstack([pair.xs, pair.xt]), stored).all(axis=1).any()
    # Quantiles are values of single cells, and there are as many of them for any length.
    assert np.isin(np.vstack([pair.xs, pair.xt]), stored).mean() < 0.02

    copy = pickle.loads(pickle.dumps(gsot.load(path)))
    assert (copy.report, repr(copy)) == (model.report, repr(model))
    moved = source.select(COLUMNS.gsot.transform(copy)).to_series()
    assert_series_equal(moved, model.transported, check_exact=True, check_names=False)
    uses = [copy.plot, lambda: copy.suggest(1), lambda: copy.save(path, rows=True)]
    uses += [partial(getattr, copy, part) for part in ("plan", "transported", "weights", "alpha")]
    for use in uses + [lambda: gsot.check(copy, target)] * ("label" not in options):
        with pytest.raises(ValueError, match=r"without its rows.*rows=True"):
            use()


def test_a_query_and_an_estimator_s_pickle_carry_no_rows():
    pair = drifted(900)
    adapted = AdaptedClassifier(GaussianNB()).fit(pair.xs, pair.ys, X_target=pair.xt)
    query = pl.col("X").gsot.transform(adapted.model_).meta.serialize()
    for content in (pickle.dumps(adapted), query):
        for kind in ("<f8", ">f8"):
            assert (
                np.mean([value.tobytes() in content for value in pair.xs[:, :1].astype(kind)])
                < 0.02
            )
    assert (pickle.loads(pickle.dumps(adapted)).predict(pair.xt) == adapted.predict(pair.xt)).all()
    assert len(adapted.model_.plan) > 0


def test_a_stated_problem_keeps_its_rows_and_needs_the_label(tmp_path):
    model = fit(SOURCE, TARGET, smoothness=1)
    model.save(tmp_path / "model.arrow")
    assert_series_equal(gsot.load(tmp_path / "model.arrow").transported, model.transported)
    for fitted in (model, gsot.load(ROOT / "tests/fixtures/format-3.arrow")):
        with pytest.raises(TypeError, match=r"moves a row by its label.*or None"):
            FEATURES.gsot.transform(fitted)


@pytest.mark.parametrize(
    "options",
    [
        {"smoothness": 10, "metric": "cosine", "weight": pl.int_range(pl.len()) % 5},
        {
            "smoothness": 10,
            "solver": "lbfgs",
            "target_label": pl.when(pl.int_range(pl.len()) < 9).then(1),
        },
        {"smoothness": 1e3, "group_sparsity": 0},
        {"smoothness": 10, "unmatched": 0.2},
        {"smoothness": 10, "max_rows": 450},
    ],
    ids=range(5),
)
def test_a_dense_plan_is_not_stored_but_comes_back(tmp_path, options):
    source, target = small(600, 500, classes=12).frames()
    model = fit(source, target, **options)
    model.save(tmp_path / "model.arrow")
    copy = gsot.load(tmp_path / "model.arrow")
    stored = model_files.contents((tmp_path / "model.arrow").read_bytes())["rows"]["plan"]
    assert len(numbers(stored)) < 600 < len(model.plan) / 6
    assert (tmp_path / "model.arrow").stat().st_size < 300_000
    assert_allclose(dense(copy), dense(model), atol=1e-12)
    new = source.with_columns(FEATURES + 0.01)
    assert_allclose(matrix(use(copy, new)["a"]), matrix(use(model, new)["a"]), atol=1e-9)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_each_format_still_opens_and_gives_its_results(version):
    model = gsot.load(ROOT / f"tests/fixtures/format-{version}.arrow")
    expected = json.loads((ROOT / f"tests/fixtures/format-{version}.json").read_text())
    found = use(model, pl.DataFrame(expected["rows"]))
    assert model.weights.mean() == pytest.approx(1)
    assert model.report.objective == expected["objective"]
    assert_allclose(model.plan.rows(), expected["plan"], rtol=1e-9)
    assert model.transported.to_list() == expected["transported"]
    assert found["c"].to_list() == expected["c"]
    for name in "abd":
        assert_allclose(matrix(found[name]), expected[name], atol=1e-8)


def test_a_file_without_rows_still_opens_and_gives_its_results():
    whole, bare = (
        gsot.load(ROOT / f"tests/fixtures/format-4{end}.arrow") for end in ("", "-without-rows")
    )
    assert_frame_equal(use(bare, SOURCE), use(whole, SOURCE), check_exact=True)


@needs_linux
def test_a_failed_save_leaves_the_old_file(tmp_path):
    path = tmp_path / "model.arrow"
    path.write_bytes(b"the old model")
    shown, _ = run(f"""
        import resource
        model = gsot.fit(*data.blobs(50, 3, 2).frames(), features="features", label="label")
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000, 1_000))
        try:
            model.save({str(path)!r})
        except OSError as error:
            print(error)
    """)
    assert shown.strip() == f"[Errno 27] File too large: {str(path)!r}"
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"the old model"]
    with pytest.raises(FileNotFoundError, match=r"nowhere.model\.arrow"):
        MODEL.save(tmp_path / "nowhere/model.arrow")


@needs_linux
@pytest.mark.parametrize("mode", [0o600, 0o666])
def test_saving_through_a_link_keeps_the_link_and_the_permissions(tmp_path, mode):
    path, link = tmp_path / "model.arrow", tmp_path / "latest"
    link.symlink_to(path.name)
    MODEL.save(link)
    path.chmod(mode)
    MODEL.save(link)
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == mode
    assert gsot.load(path).report == MODEL.report


def load(tmp_path, content):
    (tmp_path / "model.arrow").write_bytes(content)
    return gsot.load(tmp_path / "model.arrow")


def test_newer_and_foreign_files_are_told_apart(tmp_path):
    with pytest.raises(ValueError, match=r"model\.arrow.*format version 5.*upgrade"):
        load(tmp_path, FILE.replace(b"format 4,", b"format 5,"))
    for foreign in (b"", pickle.dumps([1]), SOURCE.write_ipc(None).getvalue()):
        with pytest.raises(ValueError, match="is not a polars-gsot model"):
            load(tmp_path, foreign)


def test_any_cut_or_changed_byte_is_a_clear_error(tmp_path):
    random = np.random.default_rng(0)
    for position in random.integers(len(FILE), size=300):
        changed = bytearray(FILE)
        changed[position] ^= int(random.integers(1, 256))
        for content in (FILE[:position], bytes(changed)):
            with pytest.raises(ValueError, match=r"damaged|newer"):
                load(tmp_path, content)


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 1)):
            yield from places(value[key], (*path, key))


def rewritten_files():
    """Files whose checksum is right, but whose contents contradict each other."""
    contents = model_files.contents(FILE)
    for *parents, last in filter(None, places(contents)):
        node = reduce(getitem, parents, contents)
        original = node[last]
        others = [original[1:], original + original[:1]] if isinstance(original, list) else []
        for node[last] in (None, 4_000_000_000, -1, *others):
            yield model_files.with_contents(FILE, contents)
        node[last] = original


def test_stated_sizes_are_checked_against_the_arrays(tmp_path):
    refused = 0
    new = small(9, 9, seed=5).frames()[0]
    for content in rewritten_files():
        try:
            model = load(tmp_path, content)
            found = use(model, new)
            model.plan, repr(model), new.select(FEATURES.gsot.novelty(model))
        except (ValueError, MemoryError, pl.exceptions.ComputeError) as error:
            assert "panic" not in str(error) and "internal" not in str(error)
            refused += 1
        else:
            assert np.isfinite(matrix(found["a"])).all()
    assert refused > 300
