"""Bad input gets an error that says where and what to do; awkward input just works."""

import datetime

import numpy as np
import polars as pl
import pytest
from helpers import CLEAR_ERRORS, FEATURES, STATED, assert_certified, dense, fit, small
from numpy.testing import assert_allclose
from polars.testing import assert_series_equal

import polars_gsot as gsot

PAIR = small()
SOURCE, TARGET = PAIR.frames()


def in_query(source, target, **options):
    return (
        source.lazy().select(FEATURES.gsot.transport("label", target=target, **options)).collect()
    )


EITHER_WAY = pytest.mark.parametrize("solve", [fit, in_query])


def edited(frame, column, row, value):
    values = frame[column].to_list()
    values[row] = value
    return frame.with_columns(pl.Series(column, values, strict=False))


def as_features(values):
    return SOURCE.with_columns(features=values)


FAULTS = [
    (
        edited(SOURCE, "features", 7, None),
        TARGET,
        '"features" of the source.*row 7.*missing="skip"',
    ),
    (edited(SOURCE, "features", 8, [1.0, None, 2.0]), TARGET, '"features".*row 8.*missing="skip"'),
    (SOURCE, edited(TARGET, "features", 3, [1.0, np.nan, 2.0]), '"features" of the target.*row 3'),
    (SOURCE, edited(TARGET, "features", 4, [1.0, np.inf, 2.0]), "infinite value in row 4; replace"),
    (edited(SOURCE, "features", 17, [1.0]), TARGET, "1 values in row 17, but row 0 has 3"),
    (SOURCE, edited(TARGET, "features", 17, [1.0] * 4), "4 values in row 17, but the source has 3"),
    (SOURCE, PAIR.xt[:, :2], "target has 2 values in each row, but the source has 3"),
    (SOURCE, TARGET.rename({"features": "other"}), 'target has no column "features".*other'),
    (SOURCE.drop("label"), TARGET, "label"),
    (as_features(pl.lit("text")), TARGET, '"features".*str.*must be numeric'),
    (as_features(pl.lit(datetime.date(2026, 1, 1))), TARGET, '"features".*date.*must be numeric'),
    (as_features(pl.lit("a").cast(pl.Categorical)), TARGET, '"features".*must be numeric'),
    (as_features(pl.struct(when=pl.duration(days=1))), TARGET, '"when".*must be numeric'),
    (as_features(pl.Series([[[1.0]]] * 30)), TARGET, '"features".*must be numeric'),
    (as_features(pl.Series([object()] * 30)), TARGET, "(?i)object|binary"),
    (as_features(pl.Series([[]] * 30, dtype=pl.List(float))), TARGET, "empty list in row 0"),
    (as_features(FEATURES * 1e200), TARGET, "row 0 of column .features..*too large.*rescale"),
    (SOURCE.clear(), TARGET, "the source is empty"),
    (SOURCE, TARGET.clear(), "the target is empty"),
    (edited(SOURCE, "label", 5, None), TARGET, '"label" of the source.*row 5.*missing="skip"'),
    (edited(SOURCE, "label", 6, np.inf), TARGET, '"label".*infinite value in row 6'),
    (SOURCE.with_columns(pl.col("label").cast(pl.Date)), TARGET, '"label".*labels must be'),
]


@EITHER_WAY
@pytest.mark.parametrize(("source", "target", "message"), FAULTS, ids=[f[2] for f in FAULTS])
def test_a_faulty_column_is_named_with_its_row_and_the_way_out(solve, source, target, message):
    with pytest.raises(CLEAR_ERRORS, match=message):
        solve(source, target)


def test_a_missing_value_in_a_struct_names_its_own_column():
    source = pl.DataFrame({"age": [1, 2, 3], "chol": [1.0, None, None], "label": 0})
    with pytest.raises(ValueError, match=r'"chol" of the source has 2 missing .* first in row 1'):
        gsot.fit(source, source, features=["age", "chol"], label="label")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoothness": 0}, "smoothness must be positive"),
        ({"smoothness": float("nan")}, "smoothness must be a finite number"),
        ({"group_sparsity": -1}, "group_sparsity must be at least 0"),
        ({"gamma": 1, "rho": 1}, "rho must be"),
        ({"gamma": 1}, "give both"),
        ({"gamma": 1, "rho": 0.5, "smoothness": 1}, "not both"),
        ({"cost_scale": "mean"}, "cost_scale must be 'spread' or 'max' or a finite number"),
        ({"cost_scale": -1}, "cost_scale must be positive"),
        ({"tol": 0}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"max_iter": 2.5}, "max_iter must be"),
        ({"memory_limit": "1GB"}, "memory_limit must be"),
        ({"strict": "no"}, "strict must be True or False"),
        ({"metric": "l1"}, "metric must be .*'manhattan'"),
        ({"class_shares": {0: -1, 1: 2}}, "class_shares must be at least 0"),
        ({"class_shares": {0: 0}}, "positive share"),
        ({"strength": 1.5}, "strength must be from 0 to 1"),
        ({"unmatched": 1}, "unmatched must be at least 0 and below 1"),
        ({"max_rows": 0}, "max_rows must be 'auto' or a positive whole number"),
        ({"match_values": "yes"}, "match_values must be 'auto' or True or False"),
        ({"smoothnes": 1}, "did you mean 'smoothness'"),
        ({"weight": 3}, "weight must be a column name or an expression"),
        ({"is_target": "label"}, "exactly one of"),
    ],
    ids=str,
)
def test_options_are_checked_when_the_expression_is_built(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        FEATURES.gsot.transport("label", target=TARGET, **options)


def test_a_group_with_one_side_is_an_error():
    both = SOURCE.with_columns(site=pl.int_range(30) // 10, new=pl.int_range(30).is_in([0, 10]))
    with pytest.raises(pl.exceptions.ComputeError, match=r"one of 3 groups.*the target is empty"):
        both.select(FEATURES.gsot.transport("label", is_target="new").over("site"))


@pytest.mark.parametrize("solver", ["newton", "lbfgs"])
def test_an_unconverged_plan_is_never_passed_off_as_a_result(solver):
    options = {"max_iter": 1, "tol": 1e-9, "solver": solver}
    for solve in (fit, in_query):
        with pytest.raises(CLEAR_ERRORS, match=r"did not converge.*max_iter.*strict=False"):
            solve(SOURCE, TARGET, **options)
    model = fit(SOURCE, TARGET, strict=False, **options)
    assert (model.report.status, model.report.iterations) == ("max_iter", 1)
    assert model.report.marginal_error > 1e-9
    assert np.isfinite(model.transported.to_numpy()).all()


@pytest.mark.parametrize("solver", ["newton", "lbfgs"])
def test_a_tolerance_below_rounding_ends_as_stalled(solver):
    assert fit(SOURCE, TARGET, tol=1e-300, solver=solver, strict=False).report.status == "stalled"


@EITHER_WAY
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "lbfgs"}, r'dense cost matrix.*about \d+\.\d MiB.*use solver="newton"'),
        ({"smoothness": 1e5}, r"the plan would need about \d+\.\d MiB.*lower smoothness"),
    ],
)
def test_what_would_not_fit_in_memory_is_refused(solve, options, message):
    frames = small(3_000, 3_000).frames()
    with pytest.raises(CLEAR_ERRORS, match=message):
        solve(*frames, memory_limit=40 << 20, **options)


def test_a_sparse_plan_fits_in_less_than_the_cost_matrix():
    frames = small(3_000, 3_000, width=10).frames()
    model = fit(*frames, memory_limit=30 << 20, smoothness=1, group_sparsity=1)
    assert model.report.status == "converged"


def test_skipped_rows_get_null_and_keep_the_others_in_place():
    source = edited(edited(SOURCE, "features", 2, [np.nan, 0.0, 0.0]), "label", 11, None)
    model = fit(source, edited(TARGET, "features", 0, None), missing="skip")
    kept = np.delete(np.arange(30), [2, 11])
    clean = fit(SOURCE[kept], TARGET[1:])
    assert model.transported.is_null().arg_true().to_list() == [2, 11]
    assert model.alpha.is_null().arg_true().to_list() == [2, 11]
    assert model.beta.is_null().arg_true().to_list() == [0]
    assert_allclose(model.transported[kept].to_list(), clean.transported.to_list())
    assert_allclose(dense(model)[kept, 1:], dense(clean))
    moved = in_query(source, edited(TARGET, "features", 0, None), missing="skip").to_series()
    assert_series_equal(moved, model.transported)


def test_a_sliced_array_with_nulls_is_read_correctly():
    gapped = pl.when(pl.int_range(pl.len()) != 5).then(FEATURES)
    source, target = (frame.with_columns(gapped)[3:] for frame in (SOURCE, TARGET))
    expected = fit(source.drop_nulls(), target.drop_nulls()).transported
    assert_series_equal(fit(source, target, missing="skip").transported.drop_nulls(), expected)
    assert_series_equal(in_query(source, target, missing="skip").to_series().drop_nulls(), expected)


@pytest.mark.parametrize("solver", ["newton", "lbfgs"])
@pytest.mark.parametrize(("unit", "offset"), [(1, 1e9), (1e12, 0), (1e-12, 0)])
def test_offsets_and_units_change_nothing(solver, unit, offset):
    frames = [frame.with_columns(FEATURES * unit + offset) for frame in (SOURCE, TARGET)]
    plain, shifted = (fit(*pair, solver=solver, tol=1e-8) for pair in ((SOURCE, TARGET), frames))
    assert abs(dense(plain) - dense(shifted)).sum() < 1e-5
    restored = (shifted.transported.to_numpy() - offset) / unit
    assert_allclose(restored, plain.transported.to_numpy(), atol=1e-4)


@pytest.mark.parametrize("solver", ["newton", "lbfgs"])
@pytest.mark.parametrize(
    "kind",
    [
        "constant column",
        "all equal",
        "duplicates",
        "source outlier",
        "target outlier",
        "one source row",
        "one target row",
        "one class",
        "a class a row",
    ],
)
def test_ordinary_awkward_tables_work(solver, kind):
    pair = small(1 if kind == "one source row" else 30, 1 if kind == "one target row" else 25)
    match kind:
        case "constant column":
            pair.xs[:, 1], pair.xt[:, 1] = 0.1, 7.0
        case "all equal":
            pair.xs[:], pair.xt[:] = 0.1, 0.3
        case "duplicates":
            pair.xs[10:], pair.xt[5:] = pair.xs[0], pair.xt[0]
        case "source outlier":
            pair.xs[0] = 1e6
        case "target outlier":
            pair.xt[0] = -1e6
        case "one class":
            pair.ys[:] = -4
        case "a class a row":
            pair.ys[:] = np.arange(30)
    stated, chosen = (fit(*pair.frames(), solver=solver, **given) for given in (STATED, {}))
    assert_certified(stated, pair)
    assert np.isfinite(stated.transported.to_numpy()).all()
    assert np.isfinite(chosen.transported.to_numpy()).all()
