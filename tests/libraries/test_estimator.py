"""The estimator beside POT's, and under scikit-learn and SKADA."""

import data
import numpy as np
import ot
import pandas as pd
import polars as pl
import pytest
import skada
import sklearn
from helpers import NAMES, dense, drifted, fit, nearest_accuracy, small
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from skada.metrics import PredictionEntropyScorer
from skada.model_selection import SourceTargetShuffleSplit
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import polars_gsot as gsot
from polars_gsot.skada import GroupSparseTransportAdapter
from polars_gsot.sklearn import GroupSparseTransport

PAIR = small(60, 45)
SOURCE, TARGET = PAIR.frames()
CLEAR = drifted(120)
XS, YS, XT, YT = CLEAR.xs, CLEAR.ys, CLEAR.xt, CLEAR.yt


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_estimator_follows_pot_s_shapes_and_order():
    pair = data.blobs(90, 4, 3, separation=5)
    xs, ys, xt, yt = pair.xs, pair.ys * 10 + 1, pair.xt[:60], pair.yt[:60]
    ours = GroupSparseTransport(mapping="barycentric").fit(Xs=xs, ys=ys, Xt=xt)
    theirs = ot.da.SinkhornL1l2Transport(0.05, 0.1, norm="median").fit(Xs=xs, ys=ys, Xt=xt)
    assert ours.coupling_.shape == theirs.coupling_.shape
    for method, arguments in [
        ("transform", {"Xs": xs}),
        ("transform", {"Xs": xs[:7] + 0.01}),
        ("inverse_transform", {"Xt": xt}),
        ("inverse_transform", {"Xt": xt[:7] + 0.01}),
        ("transform_labels", {"ys": ys}),
        ("inverse_transform_labels", {"yt": yt}),
    ]:
        found, expected = (getattr(each, method)(**arguments) for each in (ours, theirs))
        assert found.shape == expected.shape
        assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.9


def test_the_estimator_is_fit_with_scikit_learn_s_manners():
    estimator = GroupSparseTransport(smoothness=3, class_shares={0: 1, 1: 1, 2: 2})
    columns = {"weight", "target_weight", "target_label", "on_error"}
    assert set(gsot.Options.__annotations__) - set(estimator.get_params()) == columns
    with pytest.raises(NotFittedError):
        estimator.transform(PAIR.xs)
    copy = clone(estimator).set_params(mapping="residual")
    yt = np.where(np.arange(45) < 5, 1, -1)
    moved = copy.fit_transform(PAIR.xs, PAIR.ys, PAIR.xt, yt)
    options = {"smoothness": 3, "class_shares": {0: 1, 1: 1, 2: 2}, "mapping": "residual"}
    model = fit(SOURCE, TARGET, target_label=pl.when(pl.int_range(45) < 5).then(1), **options)
    assert_array_equal(moved, model.transported)
    assert_array_equal(copy.coupling_.toarray(), dense(model))
    assert_allclose(copy.transform_labels(PAIR.ys)[:5], [[0, 1, 0]] * 5)


def test_the_adapter_helps_in_a_skada_pipeline():
    pair = data.penguins()
    points = np.vstack([pair.xs, pair.xt])
    labels = np.r_[pair.ys.astype(int), np.full(len(pair.xt), -1)]
    domains = np.where(labels >= 0, 1, -2)
    order = np.random.default_rng(0).permutation(len(points))
    adapter = GroupSparseTransportAdapter(GroupSparseTransport(standardize=True))
    pipeline = clone(skada.make_da_pipeline(adapter, LogisticRegression()))
    pipeline.fit(points[order], labels[order], sample_domain=domains[order])
    plain = LogisticRegression().fit(pair.xs, pair.ys).score(pair.xt, pair.yt)
    assert (pipeline.predict(pair.xt) == pair.yt).mean() > max(plain + 0.05, 0.95)


def test_the_coupling_is_sparse_and_works_as_pot_s_dense_one_does():
    estimator = GroupSparseTransport().fit(Xs=XS, ys=YS, Xt=XT)
    coupling, plan = estimator.coupling_, dense(estimator.model_)
    assert sparse.issparse(coupling) and not np.isnan(coupling).any()
    assert_allclose(np.sum(coupling, axis=0), ot.unif(120), rtol=1e-2)
    assert_allclose(np.sum(coupling, axis=1), ot.unif(120), rtol=1e-2)
    assert_allclose(np.dot(coupling, XT), plan @ XT)
    assert_allclose(XS.T @ coupling, XS.T @ plan)
    assert_allclose(np.sum(coupling * estimator.cost_), (plan * ot.dist(XS, XT)).sum())
    assert_allclose(coupling[plan > 0], plan[plan > 0])
    assert estimator.log_ == {}
    assert estimator.fit(XS[:40], YS[:40], XT).coupling_.shape == (40, 120)


def test_pot_s_arguments_are_taken(capsys):
    arguments = {"reg_e": 1.0, "reg_cl": 0.1, "max_inner_iter": 5, "norm": "median"}
    estimator = GroupSparseTransport(log=True, out_of_sample_map="ferradans", **arguments)
    with pytest.warns(UserWarning, match="has no effect here") as caught:
        moved = estimator.fit_transform(XS, YS, XT)
    assert len(caught) == 5 and "reg_e has no effect here; smoothness" in str(caught[0].message)
    assert_array_equal(moved, GroupSparseTransport().fit_transform(XS, YS, XT))
    assert estimator.log_["err"][-1] <= 1e-4 and estimator.log_["status"] == "converged"
    cityblock, manhattan = (
        GroupSparseTransport(metric=name).fit(XS, YS, XT) for name in ("cityblock", "manhattan")
    )
    assert_array_equal(cityblock.transform(XS + 0.1), manhattan.transform(XS + 0.1))
    assert_allclose(cityblock.cost_, cdist(XS, XT, "cityblock"))
    slow = {"solver": "lbfgs", "gamma": 1e-5, "rho": 0.5, "max_iter": 3_000, "strict": False}
    pair = data.blobs(600, 5, 3)
    GroupSparseTransport(verbose=True, **slow).fit(pair.xs, pair.ys, pair.xt)
    assert "gsot [" in capsys.readouterr().err


def test_masses_come_from_the_estimation_and_the_sample_weights():
    def rising(x):
        return np.arange(1.0, len(x) + 1)

    estimator = GroupSparseTransport(distribution_estimation=rising, smoothness=10, tol=1e-8)
    estimator.fit(XS, YS, XT[:80], sample_weight=YS + 1)
    assert_allclose(estimator.mu_s, rising(XS) * (YS + 1) / (rising(XS) @ (YS + 1)), atol=1e-8)
    assert_allclose(estimator.mu_t, rising(XT[:80]) / rising(XT[:80]).sum(), atol=1e-8)


@pytest.mark.parametrize("limit", [10, np.inf])
def test_a_labelled_target_with_other_shares_draws_only_on_its_classes(limit):
    kept = (YT > 0) | (np.arange(120) < 12)
    estimator = GroupSparseTransport(limit_max=limit).fit(XS, YS, XT[kept], YT[kept])
    forbidden = YS[:, None] != YT[kept]
    assert not estimator.coupling_[forbidden].any()
    assert_allclose(estimator.cost_[forbidden], limit * ot.dist(XS, XT[kept]).max())


def test_minus_one_marks_an_unlabelled_source_row_unless_it_is_one_of_two_classes():
    estimator = GroupSparseTransport().fit(XS, np.where(np.arange(120) % 5, YS, -1), XT)
    assert estimator.classes_.tolist() == [0, 1, 2, 3]
    assert nearest_accuracy(estimator.transform(XS), CLEAR) > 0.95
    assert (estimator.transform_labels().argmax(axis=1) == YT).mean() > 0.95
    assert estimator.fit(XS, np.where(YS < 2, -1, 1), XT).classes_.tolist() == [-1, 1]


def test_named_columns_are_matched_by_name_and_can_come_back():
    source, target = (pd.DataFrame(x, columns=NAMES, index=range(5, 125)) for x in (XS, XT))
    expected = GroupSparseTransport().fit_transform(XS, YS, XT)
    estimator = clone(GroupSparseTransport().set_output(transform="pandas"))
    moved = estimator.fit(source, YS, target[NAMES[::-1]]).transform(Xs=source[NAMES[::-1]])
    assert estimator.feature_names_in_.tolist() == NAMES
    pd.testing.assert_frame_equal(moved, pd.DataFrame(expected, columns=NAMES, index=source.index))
    assert estimator.set_output(transform="polars").transform(source).columns == NAMES
    with pytest.raises(ValueError, match=r"Xt lacks the columns \['p'\].*\['P'\]"):
        estimator.fit(source, YS, target.rename(columns={"p": "P"}))


class WithOwnTarget(GroupSparseTransport):
    """scikit-learn's checks pass one table."""

    def fit(self, X, y=None):
        target = X if sparse.issparse(X) or np.asarray(X).dtype.kind != "f" else np.asarray(X) + 1
        return super().fit(X, y, target)

    def fit_transform(self, X, y=None):
        return self.fit(X, y).transform(X)


@pytest.mark.any_polars
@estimator_checks.parametrize_with_checks([WithOwnTarget()])
def test_scikit_learn_s_checks(estimator, check):
    check(estimator)


def stacked(xs, ys, xt, unknown):
    domains = np.repeat([1, -2], [len(xs), len(xt)])
    return np.vstack([xs, xt]), np.r_[ys, np.full(len(xt), unknown)], domains


def test_the_default_adapter_works_in_a_grid_search():
    points, labels, domains = stacked(XS, YS, XT, -1)
    pipeline = skada.make_da_pipeline(GroupSparseTransportAdapter(), LogisticRegression())
    grid = {"groupsparsetransportadapter__transport__strength": [0, 1]}
    splits = SourceTargetShuffleSplit(2, test_size=0.3, random_state=0)
    search = GridSearchCV(
        pipeline, grid, cv=splits, scoring=PredictionEntropyScorer(), error_score="raise"
    )
    search.fit(points, labels, sample_domain=domains)
    assert len(set(search.cv_results_["mean_test_score"])) == 2
    assert (search.predict(XT) == YT).mean() > 0.95


def test_the_default_adapter_works_in_a_regression_pipeline():
    points, outcomes, domains = stacked(XS, XS[:, 0] - XS[:, 1], XT, np.nan)
    pipeline = skada.make_da_pipeline(GroupSparseTransportAdapter(), Ridge())
    predicted = pipeline.fit(points, outcomes, sample_domain=domains).predict(XT)
    assert np.abs(predicted - (XT[:, 0] - XT[:, 1] - 10) / 1.2).mean() < 0.7


def test_the_target_is_routed_as_metadata():
    with sklearn.config_context(enable_metadata_routing=True):
        step = GroupSparseTransport().set_fit_request(X_target=True)
        moved = make_pipeline(step).fit_transform(XS, YS, X_target=XT)
    assert_allclose(moved, GroupSparseTransport().fit_transform(XS, YS, XT))


def test_the_caller_may_reuse_its_buffers():
    rows, labels = XS.copy(), YS.copy()
    fitted, expected = (
        GroupSparseTransport().fit(*given, XT) for given in ((rows, labels), (XS, YS))
    )
    rows[:], labels[:] = XS[::-1] + 0.1, YS[::-1]
    assert_allclose(fitted.transform(rows, labels), expected.transform(rows, labels))


@pytest.mark.parametrize("unknown", [np.nan, None])
def test_minus_one_is_a_class_where_something_else_means_unknown(unknown):
    labels = np.array([unknown, *(YS[1:] - 1)])
    known = np.array([-1] * 8 + [unknown] * 112)
    fitted = GroupSparseTransport().fit(XS, labels, XT, known)
    assert fitted.classes_.tolist() == [-1, 0, 1, 2]
    assert (fitted.transform_labels()[:8, 0] > 0.99).all()


def test_masked_cells_are_gaps():
    masked = np.ma.masked_array(XS, mask=np.arange(600).reshape(120, 5) == 7)
    moved = GroupSparseTransport(missing="keep").fit_transform(masked, YS, XT)
    assert np.flatnonzero(np.isnan(moved)).tolist() == [7]


def test_the_adapter_takes_gaps_and_whole_outcomes():
    rows, outcomes = np.vstack([XS, XT]), np.r_[YS - 1.0, np.full(120, np.nan)]
    rows[3, 2] = np.nan
    adapter = GroupSparseTransportAdapter(GroupSparseTransport(missing="keep"))
    moved = adapter.fit_transform(rows, outcomes, sample_domain=np.repeat([1, -2], 120))
    assert np.isnan(moved).sum() == 1 and -1 in adapter.transport_.classes_
    assert adapter.transport_.outcome == "numeric"


def test_pot_s_formulas_work_on_the_coupling():
    plan = GroupSparseTransport().fit(XS, YS, XT).coupling_
    for formula in (
        lambda plan: np.dot(plan / np.sum(plan, 1)[:, None], XT),
        lambda plan: np.dot(plan.T / plan.sum(axis=0, keepdims=True).T, XS),
        lambda plan: np.dot(2 * plan * np.ones(120), XT),
    ):
        assert_allclose(formula(plan), formula(plan.toarray()), strict=True)


@pytest.mark.parametrize("total", [1, 40])
def test_the_manual_s_recipe_for_smooth_ot_holds_for_any_total_mass(total):
    masses, cost, reg = np.full(12, total / 12), ot.dist(XS[:12], XT[:12]), 30.0 / total
    expected = ot.smooth.smooth_ot_dual(masses, masses, cost, reg, stopThr=1e-15, numItermax=9_999)
    options = {"weight": masses, "target_weight": masses, "rho": 0, "cost_scale": 1, "tol": 1e-8}
    found = gsot.solve(cost, YS[:12], gamma=reg * total, **options)
    assert_allclose(dense(found), expected / total, atol=1e-4)


@pytest.mark.parametrize("unknown", [np.nan, None, -1])
def test_an_unknown_label_is_no_class_on_the_way_back(unknown):
    known = np.where(np.arange(120) < 60, YT, unknown)
    shares = GroupSparseTransport().fit(XS, YS, XT).inverse_transform_labels(known)
    assert shares.shape == (120, 4) and (shares.argmax(axis=1) == YS).mean() > 0.95


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_adapter_hands_on_weights_that_are_asked_for_and_scores_source_rows():
    class Recording(LogisticRegression):
        def fit(self, X, y, sample_weight=None):
            self.weights_ = sample_weight
            return super().fit(X, y, sample_weight)

    kept = (YT > 0) | (np.arange(120) < 24)
    points, labels, domains = stacked(XS, YS, XT[kept], -1)
    with sklearn.config_context(enable_metadata_routing=True):
        learner = Recording(max_iter=999).set_fit_request(sample_weight=True)
        pipeline = skada.make_da_pipeline(GroupSparseTransportAdapter(), learner)
        pipeline.fit(points, labels, sample_domain=domains)
        assert pipeline.score(XS, YS, sample_domain=np.ones(120, int), allow_source=True) > 0.95
    expected = GroupSparseTransport().fit(XS, YS, XT[kept]).model_.weights
    assert_allclose(pipeline[-1].get_estimator().weights_, expected)
