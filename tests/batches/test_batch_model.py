"""A correction of batches that is kept, and applied to later rows."""

import json
import pickle

import model_files
import numpy as np
import polars as pl
import polars.selectors as cs
import pytest
from helpers import CLEAR_ERRORS, COLUMNS, NAMES, ROOT, matrix, table
from model_files import changed_node
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import polars_gsot as gsot

ROLES = {"batch": "site", "label": "kind", "covariates": ["age", "sex"]}


def people(rows, seed):
    """Three sites with their own gains and offsets, and the rows as site "a" would have them."""
    random, (site, kind) = np.random.default_rng(seed), np.divmod(np.arange(rows) % 6, 2)
    age, is_male = random.uniform(20, 50, rows) + 10 * site, random.random(rows) < 0.5
    truth = random.normal(0, 0.5, (rows, 5)) + np.c_[6 * kind, age / 20, is_male, 0 * age, kind]
    measured = truth * np.array([[1] * 5, [2, 1, 1, 1, 1], [1] * 5])[site] + 2 * site[:, None]
    others = {"kind": kind, "age": age, "sex": np.where(is_male, "m", "f")}
    return table(measured, site=np.array(list("abc"))[site], **others), truth


ROWS, _ = people(3_000, seed=0)
LATER, TRUTH = people(300, seed=1)
MODEL = gsot.fit_batches(ROWS, features=NAMES, reference="a", **ROLES)


def corrected(rows, model=MODEL, engine="auto", **changes):
    moved = COLUMNS.gsot.harmonize(model=model, **ROLES | changes)
    return rows.lazy().select(moved.struct.unnest()).collect(engine=engine)


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
def test_the_fitted_rows_get_the_bits_of_harmonize_in_any_company(engine):
    expected = ROWS.select(COLUMNS.gsot.harmonize(reference="a", **ROLES).struct.unnest())
    for rows in (slice(None), slice(7, 8), slice(None, None, -3)):
        assert_frame_equal(corrected(ROWS[rows], engine=engine), expected[rows], check_exact=True)


@pytest.mark.parametrize("label", ["kind", None, pl.lit(9)], ids=str)
def test_later_rows_are_corrected_with_or_without_a_label(label):
    assert np.sqrt(((corrected(LATER, label=label).to_numpy() - TRUTH) ** 2).mean()) < 0.1


@pytest.mark.parametrize("change", [1, 1_000])
def test_a_real_change_in_later_rows_stays(change):
    model = gsot.fit_batches(ROWS, features=NAMES, batch="site")
    before, after = (
        corrected(rows, model, label=None, covariates=None)["s"]
        for rows in (LATER, LATER.with_columns(pl.col("s") + change))
    )
    assert_allclose(after - before, change, rtol=0.1)


def test_it_is_saved_and_pickled_whole_and_without_its_rows(tmp_path):
    MODEL.save(tmp_path / "sites.arrow")
    for copy in gsot.load(tmp_path / "sites.arrow"), pickle.loads(pickle.dumps(MODEL)):
        assert_frame_equal(corrected(LATER, copy), corrected(LATER), check_exact=True)
        assert repr(copy) == repr(MODEL)
    file = (tmp_path / "sites.arrow").read_bytes()
    cells = ROWS[[*NAMES, "age"]].to_numpy()
    found = np.array([cell.tobytes() in file for cell in cells.astype(">f8").reshape(-1, 1)])
    assert found.reshape(cells.shape).sum(axis=1).max() <= 2 and found.sum() < 50


def test_its_effects_are_those_of_the_expression_and_are_printed():
    effects = ROWS.select(COLUMNS.gsot.batch_effects(reference="a", **ROLES).struct.unnest())
    assert_frame_equal(MODEL.effects, effects)
    assert all(words in " ".join(repr(MODEL).split()) for words in ('3 batches of "site"', '"age"'))


def test_a_selector_leaves_out_the_other_roles_and_a_table_may_be_the_reference():
    first, rest = ROWS.filter(site="a"), ROWS.filter(pl.col("site") != "a")
    model = gsot.fit_batches(rest.to_pandas(), features=cs.numeric(), reference=first, **ROLES)
    is_known = LATER["site"] != "a"
    assert_allclose(corrected(LATER.filter(is_known), model), TRUTH[is_known], atol=0.4)


def test_a_gap_or_an_unseen_batch_gives_null_when_asked():
    rows = LATER.with_columns(LATER["site"].clone().scatter([0, 1], ["z", None]))
    rows = rows.with_columns(rows["p"].clone().scatter(2, None))
    assert corrected(rows, on_error="null")["q"].is_null().arg_true().to_list() == [0, 1, 2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"batch": pl.col("site").replace("b", "z")}, 'row 2 has the batch "z" in "site"'),
        ({"batch": ["site", "sex"]}, "give one column for each"),
        ({"covariates": None}, "fitted with the covariates ..age"),
        ({"covariates": "age"}, 'lacks the feature "sex"'),
        ({"label": "sex"}, "give it their type"),
        ({"reference": "b"}, "pass reference to gsot.fit_batches"),
        ({"strength": 0.5}, "pass strength to gsot.fit_batches"),
        ({"missing": "keep"}, "cannot keep gaps"),
    ],
    ids=range(8),
)
def test_what_the_model_cannot_correct_is_refused(changes, message):
    with pytest.raises(CLEAR_ERRORS, match=message):
        corrected(LATER, **changes)


def test_a_stored_correction_still_opens_and_gives_its_results():
    model = gsot.load(ROOT / "tests/fixtures/format-4-batches.arrow")
    expected = json.loads((ROOT / "tests/fixtures/format-4-batches.json").read_text())
    found = corrected(pl.DataFrame(expected["rows"]), model)
    assert_allclose(matrix(found.to_struct()), expected["corrected"], atol=1e-9)


def test_a_changed_file_that_opens_can_be_used(tmp_path):
    file, random = (
        (ROOT / "tests/fixtures/format-4-batches.arrow").read_bytes(),
        np.random.default_rng(0),
    )
    used = 0
    for _ in range(300):
        changed = changed_node(random, model_files.contents(file))
        (tmp_path / "model.arrow").write_bytes(model_files.with_contents(file, changed))
        try:
            model = gsot.load(tmp_path / "model.arrow")
            used += bool(repr(model)) and len(corrected(LATER[:12], model)) == 12
        except CLEAR_ERRORS as error:
            assert "panic" not in str(error)
    assert 0 < used < 300
