"""Programs written for a release, and what they stored, keep working."""

import json
import pickle

import numpy as np
import pytest
import released
from helpers import ROOT
from numpy.testing import assert_allclose
from sklearn.base import clone

FOLDER = ROOT / "tests/fixtures/release-0.1"
RECORD = json.loads((FOLDER / "record.json").read_text())


@pytest.fixture(scope="module")
def results():
    return released.all_results()


def assert_close(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert_allclose(found[name], values, atol=1e-5, err_msg=name)


def test_every_released_name_takes_its_released_arguments():
    names = released.names()
    for name, parameters in RECORD["names"].items():
        positional = [p[:2] for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert [p[:2] for p in names[name][: len(positional)]] == positional, name
        assert {tuple(p[:2]) for p in parameters} <= {tuple(p[:2]) for p in names[name]}, name
        required = [{p[0] for p in each if p[2]} for each in (names[name], parameters)]
        assert required[0] <= required[1], name


def test_every_released_column_keeps_its_place_and_type():
    schemas = released.schemas()
    for name, columns in RECORD["schemas"].items():
        assert schemas[name][: len(columns)] == columns


@pytest.mark.parametrize("problem", RECORD["results"])
def test_a_stated_problem_keeps_its_values(results, problem):
    assert_close(results[problem], RECORD["results"][problem])


def test_a_released_pickle_opens_and_gives_its_results():
    model, report = pickle.loads((FOLDER / "model.pickle").read_bytes())
    assert vars(report).items() <= vars(model.report).items()
    assert "shifted_columns={}" in repr(report)
    assert_close(released.results(model), RECORD["results"]["newton"])
    assert_close(released.results(pickle.loads(pickle.dumps(model))), RECORD["results"]["newton"])


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_a_released_estimator_s_pickle_transforms_and_fits_again():
    estimator = pickle.loads((FOLDER / "estimator.pickle").read_bytes())
    expected = np.array(RECORD["results"]["newton"]["transported"])
    assert_allclose(estimator.transform(estimator.xs_ + 1e-9), expected, atol=0.02)
    again = clone(estimator).fit_transform(estimator.xs_, estimator.ys_, estimator.xt_)
    assert_allclose(again, expected, atol=0.02)
