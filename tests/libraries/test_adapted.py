"""`AdaptedClassifier` and `AdaptedRegressor`, as scikit-learn's users meet them."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from helpers import NAMES, drifted, run, table
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import ensemble
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import estimator_checks

import polars_gsot as gsot
from polars_gsot.sklearn import AdaptedClassifier, AdaptedRegressor, GroupSparseTransport

PAIR = drifted(200, shares=[0.5, 0.3, 0.1, 0.1])
XS, YS, XT, YT = PAIR.xs, PAIR.ys, PAIR.xt, PAIR.yt


class Recorder(ClassifierMixin, BaseEstimator):
    def fit(self, X, y, sample_weight=None):
        self.seen_ = X, y, sample_weight
        return self


@pytest.mark.parametrize("unknown", [None, np.nan, -1])
def test_it_trains_on_the_moved_rows_the_labelled_rows_and_the_weights(unknown):
    known = [*YT[:20], *[unknown] * 180]
    fitted = AdaptedClassifier(make_pipeline(Recorder())).fit(XS, YS, X_target=XT, y_target=known)
    target = pl.DataFrame({"x": XT, "known": [*YT[:20].tolist(), *[None] * 180]})
    source = pl.DataFrame({"x": XS, "y": YS})
    model = gsot.fit(source, target, features="x", label="y", target_label="known")
    rows, labels, weights = fitted.estimator_[-1].seen_
    assert_allclose(rows, np.r_[model.transported.to_numpy(), XT[:20]])
    assert_array_equal(labels, np.r_[YS, YT[:20]], strict=True)
    assert_allclose(weights, np.r_[model.weights, np.ones(20)])


def test_a_frame_keeps_its_names_and_types():
    def frame(x):
        rows = pd.DataFrame(x, columns=NAMES, index=np.arange(200)[::-1])
        city = pd.Categorical(["Oslo", "Bern"] * 100, ["Oslo", "Bern", "Rome"])
        when = pd.date_range("2024-01-01", periods=200, tz="UTC")
        return rows.assign(p=rows.p.round().astype(int), flag=rows.q > 2, city=city, when=when)

    source, names = frame(XS), np.array(list("abcd"))
    target, known = frame(XT).iloc[:, ::-1].assign(extra=0), pd.Series(names[YT]).where(YT > 1)
    fitted = AdaptedClassifier(Recorder(), strength=1)
    rows = fitted.fit(source, names[YS], X_target=target, y_target=known).estimator_.seen_[0]
    assert rows.dtypes.equals(source.dtypes) and len(rows) == 200 + (YT > 1).sum()


@pytest.mark.parametrize(
    "convert",
    [pl.DataFrame.to_pandas, pl.DataFrame.clone, pl.DataFrame.lazy, pl.DataFrame.to_arrow],
)
def test_a_regressor_takes_any_table_with_text_and_gaps(convert):
    def frame(x):
        gaps = pl.when(pl.int_range(200) % 9 > 0).then("t")
        return convert(table(x, city=["Oslo", "Bern"] * 100).with_columns(gaps))

    encode = make_column_transformer((OneHotEncoder(), ["city"]), remainder="passthrough")
    learner = make_pipeline(encode, HistGradientBoostingRegressor(max_iter=30))
    outcome, target = XS[:, 0] + XS[:, 1], frame(1.2 * XS + [7, -3, 1, 4, -6])
    fitted = AdaptedRegressor(learner).fit(frame(XS), outcome, X_target=target)
    assert fitted.feature_names_in_.tolist() == [*NAMES, "city"]
    assert fitted.score(target, outcome) > 0.8


def test_a_class_that_only_the_target_has_is_learned_from_its_labels():
    known = np.where(np.arange(200) < 60, YT, -1)
    with pytest.warns(UserWarning, match="new population"):
        fitted = AdaptedClassifier(KNeighborsClassifier(1))
        fitted.fit(XS[YS > 0], YS[YS > 0], X_target=XT, y_target=known)
    assert fitted.classes_.tolist() == [0, 1, 2, 3] and fitted.score(XT, YT) > 0.95


@pytest.mark.parametrize("is_routed", [False, True])
def test_the_target_reaches_it_through_a_search(is_routed):
    learner = AdaptedClassifier(make_pipeline(StandardScaler(), LogisticRegression()))
    with sklearn.config_context(enable_metadata_routing=is_routed):
        search = GridSearchCV(
            learner, {"strength": [1], "estimator__logisticregression__C": [1, 9]}, cv=2
        )
        assert search.fit(XS, YS, X_target=XT[:150]).score(XT, YT) > 0.95
        assert cross_val_score(learner, XS, YS, params={"X_target": XT[:150]}, cv=2).max() < 0.9


def test_it_offers_every_option_and_only_its_estimator_s_methods():
    columns = {"weight", "target_weight", "target_label", "on_error"}
    parameters = set(AdaptedClassifier(Recorder()).get_params(deep=False))
    assert parameters == {"estimator", *gsot.Options.__annotations__} - columns
    assert not hasattr(AdaptedClassifier(KNeighborsClassifier()), "decision_function")
    assert hasattr(AdaptedClassifier(KNeighborsClassifier()), "predict_proba")


def test_mistakes_are_named():
    learner = AdaptedClassifier(KNeighborsClassifier())
    with pytest.warns(UserWarning, match="without X_target"):
        learner.fit(XS, YS)
    with pytest.raises(ValueError, match="y_target has 3 labels for 200 rows"):
        learner.fit(XS, YS, X_target=XT, y_target=[0, 1, 2])
    with pytest.raises(ValueError, match=r"X_target lacks the columns \['t'\]"):
        learner.fit(table(XS), YS, X_target=table(XT).drop("t"))
    with pytest.raises(TypeError, match="takes no sample_weight"):
        learner.fit(XS, YS, X_target=XT, sample_weight=np.ones(200))


@pytest.mark.any_polars
@pytest.mark.filterwarnings("ignore:without X_target")
@estimator_checks.parametrize_with_checks(
    [AdaptedClassifier(LogisticRegression(tol=1e-9)), AdaptedRegressor(Ridge())]
)
def test_scikit_learn_s_checks(estimator, check):
    check(estimator)


def test_a_plain_pipeline_refuses_to_predict_and_keeps_the_index():
    source = pd.DataFrame(XS, columns=NAMES, index=np.arange(200) + 1_000)
    moving = make_pipeline(GroupSparseTransport()).set_output(transform="pandas")
    pipeline = make_pipeline(moving, LogisticRegression())
    with warnings.catch_warnings(), sklearn.config_context(enable_metadata_routing=False):
        warnings.simplefilter("error")
        pipeline.fit(source, YS, pipeline__groupsparsetransport__Xt=XT)
        assert moving.transform(source[5:9]).index.tolist() == [1_005, 1_006, 1_007, 1_008]
    with pytest.raises(ValueError, match="AdaptedClassifier"):
        pipeline.predict(source)


def scaled(learner):
    return make_pipeline(StandardScaler(), learner)


WRAPPERS = {
    "search": lambda learner: GridSearchCV(scaled(learner), {}, scoring="roc_auc", cv=2),
    "vote": lambda learner: ensemble.VotingClassifier([("only", learner)]),
    "vote of pipelines": lambda learner: ensemble.VotingClassifier([("only", scaled(learner))]),
    "one against the rest": OneVsRestClassifier,
    "boosting in a search": lambda _: GridSearchCV(
        ensemble.AdaBoostClassifier(n_estimators=10), {}, cv=2
    ),
}


def overlapping(shares, seed):
    random = np.random.default_rng(seed)
    labels = random.choice(2, 600, p=shares)
    return random.normal(size=(600, 2)) + labels[:, None], labels


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_class_weights_reach_a_learner_within_others(wrapper):
    source, (target, _) = overlapping([0.5, 0.5], 0), overlapping([0.9, 0.1], 1)
    adapted = AdaptedClassifier(WRAPPERS[wrapper](LogisticRegression()), class_shares={0: 9, 1: 1})
    assert adapted.fit(*source, X_target=target).predict(target).mean() < 0.12


class Thinning(sklearn.pipeline.Pipeline):
    """As a resampling pipeline, which gives its last step other rows than it got."""

    def fit(self, X, y, **parameters):
        return super().fit(X[::2], y[::2], **parameters)


@pytest.mark.parametrize(
    "learner",
    [
        ensemble.BaggingClassifier(KNeighborsClassifier()),
        ensemble.VotingClassifier([("a", KNeighborsClassifier()), ("b", LogisticRegression())]),
        Thinning([("learn", LogisticRegression())]),
        GridSearchCV(
            make_pipeline(LogisticRegression()), {"logisticregression": [KNeighborsClassifier()]}
        ),
    ],
    ids=lambda learner: type(learner).__name__,
)
def test_weights_that_nobody_gave_break_nothing(learner):
    order = np.random.default_rng(0).permutation(200)
    assert AdaptedClassifier(learner).fit(XS[order], YS[order], X_target=XT).score(XT, YT) > 0.9


def test_no_weights_are_given_that_are_even_or_declined():
    with sklearn.config_context(enable_metadata_routing=True):
        declining = Recorder().set_fit_request(sample_weight=False)
    for adapted in (
        AdaptedClassifier(declining),
        AdaptedClassifier(Recorder(), class_shares="source"),
    ):
        assert adapted.fit(XS, YS, X_target=XT).estimator_.seen_[2] is None


def test_a_step_before_it_must_also_change_the_target():
    pipeline = scaled(AdaptedClassifier(LogisticRegression()))
    with sklearn.config_context(enable_metadata_routing=True):
        with pytest.raises(ValueError, match="earlier steps have changed X but not X_target"):
            pipeline.fit(XS, YS, X_target=XT)
        pipeline.set_params(transform_input=["X_target"])
        assert pipeline.fit(XS, YS, X_target=XT).score(XT, YT) > 0.95


def test_nan_among_text_labels_is_unknown():
    names = np.array(list("abcd"))
    known = [*names[YT[:20]].tolist(), *[np.nan] * 180]
    fitted = AdaptedClassifier(LogisticRegression()).fit(XS, names[YS], X_target=XT, y_target=known)
    assert fitted.classes_.tolist() == names.tolist()


def test_what_does_not_move_is_the_user_s_own_column():
    typed = pd.DataFrame(
        {
            "serial": 2**60 + np.arange(200),
            "postcode": pd.Categorical([3011, 8001] * 100),
            "band": pd.cut(np.arange(200) % 9, 3),
            "visits": pd.array([1, None, 1, 1] * 50, dtype="Int8"),
            "town": pd.array(["Bern", None] * 100, dtype=pd.StringDtype("python")),
        }
    )
    source, target = (pd.DataFrame(x, columns=NAMES).join(typed) for x in (XS, XT))
    fitted = AdaptedClassifier(Recorder()).fit(
        source, YS, X_target=target.assign(note=[1, "?"] * 100)
    )
    pd.testing.assert_frame_equal(fitted.estimator_.seen_[0][typed.columns], typed)
    assert fitted.model_.report.strength > 0.9


@pytest.mark.any_polars
def test_numbers_text_and_categories_need_no_pyarrow():
    shown, _ = run("""
        import sys
        class Without:
            def find_spec(self, name, *rest):
                if name == "pyarrow":
                    raise ModuleNotFoundError(name=name)
        sys.meta_path.insert(0, Without())
        import pandas as pd
        from sklearn.dummy import DummyClassifier
        from polars_gsot.sklearn import AdaptedClassifier
        rows = pd.DataFrame({"x": range(40), "a": ["u", "v"] * 20, "b": [1, 2] * 20})
        rows = rows.astype({"b": "category"})
        AdaptedClassifier(DummyClassifier()).fit(rows, [0, 1] * 20, X_target=rows)
        print("pyarrow" in sys.modules)
    """)
    assert shown.split() == ["False"]
