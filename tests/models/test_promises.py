"""Programs written for a release, and what they stored, keep working."""

import json
import pickle

import model_files
import numpy as np
import polars as pl
import pytest
import released
from helpers import ROOT
from numpy.testing import assert_allclose
from polars.testing import assert_series_equal
from sklearn.base import clone

import polars_gsot as gsot

RECORDS = {
    folder: json.loads((folder / "record.json").read_text())
    for folder in sorted((ROOT / "tests/fixtures").glob("release-*"))
}
RELEASES = pytest.mark.parametrize("folder", RECORDS, ids=lambda folder: folder.name)


def each(part):
    cases = [(folder, name) for folder, record in RECORDS.items() for name in record.get(part, ())]
    ids = [f"{folder.name}, {name}" for folder, name in cases]
    return pytest.mark.parametrize(("folder", "name"), cases, ids=ids)


@pytest.fixture(scope="module")
def results():
    return released.all_results()


def assert_close(found, expected):
    assert found.keys() >= expected.keys()
    for name, values in expected.items():
        assert_allclose(found[name], values, atol=1e-5, err_msg=name)


@RELEASES
def test_every_released_name_takes_its_released_arguments(folder):
    names = released.names()
    for name, parameters in RECORDS[folder]["names"].items():
        positional = [p[:2] for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert [p[:2] for p in names[name][: len(positional)]] == positional, name
        assert {tuple(p[:2]) for p in parameters} <= {tuple(p[:2]) for p in names[name]}, name
        required = [{p[0] for p in each if p[2]} for each in (names[name], parameters)]
        assert required[0] <= required[1], name


@RELEASES
def test_every_released_column_keeps_its_place_and_type(folder):
    schemas = released.schemas()
    for name, columns in RECORDS[folder]["schemas"].items():
        assert schemas[name][: len(columns)] == columns


@each("results")
def test_a_stated_problem_keeps_its_values(results, folder, name):
    assert_close(results[name], RECORDS[folder]["results"][name])


@each("saved")
def test_a_saved_model_keeps_its_results_also_when_it_is_saved_again(folder, name):
    model = gsot.load(folder / f"{name.replace(' ', '-')}.arrow")
    for copy in (model, pickle.loads(pickle.dumps(model))):
        found = released.saved_results(copy, name)
        for part, expected in RECORDS[folder]["saved"][name].items():
            columns = pl.Series(part, found[part]), pl.Series(part, expected)
            assert_series_equal(*columns, rel_tol=1e-7)


def test_a_plan_of_format_2_is_rebuilt_with_the_class_probabilities_in_its_cost(tmp_path):
    folder = ROOT / "tests/fixtures/release-8af894e"
    row = pl.read_ipc(folder / "classes.arrow").drop(pl.selectors.starts_with("mapper.block_"))
    (tmp_path / "model.arrow").write_bytes(model_files.sealed(row))
    found = released.saved_results(gsot.load(tmp_path / "model.arrow"), "classes")
    for part, expected in RECORDS[folder]["saved"]["classes"].items():
        assert_series_equal(pl.Series(part, found[part]), pl.Series(part, expected), rel_tol=1e-6)


@pytest.mark.parametrize(("module", "name"), [("_check", "Check"), ("_coupling", "Coupling")])
def test_a_class_is_found_where_a_release_had_it(module, name):
    assert pickle.loads(f"cpolars_gsot.{module}\n{name}\n.".encode()).__name__ == name


@RELEASES
def test_a_released_pickle_opens_and_gives_its_results(folder):
    model, report = pickle.loads((folder / "model.pickle").read_bytes())
    assert vars(report).items() <= vars(model.report).items()
    assert "shifted_columns={}" in repr(report)
    for copy in (model, pickle.loads(pickle.dumps(model))):
        assert_close(released.results(copy), RECORDS[folder]["results"]["newton"])


@RELEASES
@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_a_released_estimator_s_pickle_transforms_and_fits_again(folder):
    estimator = pickle.loads((folder / "estimator.pickle").read_bytes())
    expected = np.array(RECORDS[folder]["results"]["newton"]["transported"])
    assert_allclose(estimator.transform(estimator.xs_ + 1e-9), expected, atol=0.02)
    again = clone(estimator).fit_transform(estimator.xs_, estimator.ys_, estimator.xt_)
    assert_allclose(again, expected, atol=0.02)


@pytest.mark.parametrize(
    "folder", [release for release in RECORDS if "adapted" in RECORDS[release]]
)
@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_a_released_adapted_estimator_keeps_its_results_also_when_it_is_pickled_again(folder):
    estimators = pickle.loads((folder / "adapted.pickle").read_bytes())
    for copy in (estimators, pickle.loads(pickle.dumps(estimators))):
        assert_close(released.adapted_results(copy), RECORDS[folder]["adapted"])
