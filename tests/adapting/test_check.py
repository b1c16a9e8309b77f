"""What `gsot.check` says, against scikit-learn's own scores."""

import numpy as np
import polars as pl
import pytest
from helpers import NAMES, STATED, drifted, fit_pair, matrix, table
from sklearn.linear_model import LogisticRegression, Perceptron
from sklearn.metrics import accuracy_score, log_loss, roc_auc_score
from sklearn.multiclass import OutputCodeClassifier

import polars_gsot as gsot

PAIR = drifted()
MODEL, LABELLED = fit_pair(PAIR), table(PAIR.xt, label=PAIR.yt)


def test_help_is_told_from_harm(capsys):
    helped = gsot.check(MODEL, LABELLED[:40], label="label")
    assert helped.before < 0.7 < 0.95 < helped.after
    assert 0 < helped.interval[0] < helped.after - helped.before < helped.interval[1]
    still = table((PAIR.xt - [7, -3, 1, 4, -6]) / 1.2, label=PAIR.yt)
    roles = {"source": table(PAIR.xs, label=PAIR.ys), "features": NAMES, "label": "label"}
    shares = {0: 1, 1: 0.01, 2: 0.01, 3: 0.01}
    wrong = gsot.fit(target=still, class_shares=shares, **roles, **STATED)
    assert gsot.check(wrong, still).interval[1] < 0
    same = gsot.check(gsot.fit(target=still, **roles), still)
    assert same.before == same.after and same.interval[0] < 0 < same.interval[1]
    lines = capsys.readouterr().out.splitlines()
    assert [line.split(".")[0] for line in lines[::6]] == [
        "Adapting helped",
        "Adapting hurt, so pass strength=0",
        "No clear difference",
    ]
    assert [line[:10].strip() for line in lines[2:5]] == ["accuracy", "AUC", "log loss"]
    with pytest.raises(ValueError, match="is a class of the model"):
        gsot.check(wrong, LABELLED, label=pl.col("label").cast(pl.String))


def test_each_measure_is_scikit_learn_s():
    learner = LogisticRegression(C=0.01)
    found = gsot.check(MODEL, LABELLED, estimator=learner)
    for name, rows in (("before", PAIR.xs), ("after", matrix(MODEL.transported))):
        p = learner.fit(rows, PAIR.ys).predict_proba(PAIR.xt)
        expected = [
            accuracy_score(PAIR.yt, p.argmax(axis=1)),
            roc_auc_score(PAIR.yt, p, multi_class="ovr"),
            log_loss(PAIR.yt, p),
        ]
        assert [getattr(result, name) for result in (found, *found.others)] == pytest.approx(
            expected
        )
    alone = gsot.check(MODEL, LABELLED, estimator=learner, measure="log_loss")
    assert alone == found.others[1] and alone.interval[1] < 0
    assert repr(alone).startswith("Adapting helped")


@pytest.mark.parametrize("estimator", [None, LogisticRegression()], ids=["simple", "own"])
def test_added_rows_help_but_are_never_scored_on_their_own_labels(estimator):
    assert gsot.check(MODEL, LABELLED, estimator=estimator).added > 0.9
    noise = LABELLED[:100].with_columns(pl.col("label").shuffle(0))
    assert gsot.check(MODEL, pl.concat([noise] * 4), estimator=estimator).added < 0.45


@pytest.mark.parametrize("estimator", [None, LogisticRegression()], ids=["simple", "own"])
def test_only_added_rows_can_teach_a_new_class(estimator):
    rows = LABELLED.with_columns(pl.col("label").replace(3, 9))
    found = gsot.check(MODEL, rows, estimator=estimator)
    assert found.after <= 0.75 < 0.9 < found.added


@pytest.mark.parametrize("measure", ["auc", "log_loss", None])
def test_the_intervals_hold_the_change_on_all_rows(measure):
    random = np.random.default_rng(0)
    xs, xt = random.normal(size=(400, 5)), random.normal(size=(3_000, 5))
    ys, yt = (x[:, 0] * x[:, 1] + x[:, 0] + random.normal(size=len(x)) / 2 for x in (xs, xt))
    ys, yt = (ys > 0, yt > 0) if measure else (ys, yt)
    target = table(xt - 2, label=yt)
    model = gsot.fit(table(xs, label=ys), target, features=NAMES, label="label")
    whole, *parts = (
        gsot.check(model, rows, measure=measure) for rows in (target, *target.iter_slices(75))
    )
    change, intervals = whole.after - whole.before, np.array([part.interval for part in parts])
    assert ((intervals[:, 0] < change) & (change < intervals[:, 1])).mean() >= 0.85
    assert np.ptp(intervals, axis=1).mean() < 6 * np.std(
        [part.after - part.before for part in parts]
    )


def test_a_trifle_on_a_few_rows_is_no_verdict():
    found = gsot.check(MODEL, pl.concat([LABELLED[:1]] * 3), estimator=LogisticRegression())
    assert found.others[0].before != found.others[0].after
    assert repr(found).startswith("No clear difference")


def test_a_measure_that_cannot_be_had_is_left_out_or_refused():
    ranked = gsot.check(MODEL, LABELLED, estimator=Perceptron())
    assert [other.measure for other in ranked.others] == ["auc"]
    assert not gsot.check(MODEL, LABELLED, estimator=OutputCodeClassifier(Perceptron())).others
    with pytest.raises(TypeError, match="Perceptron gives no probabilities"):
        gsot.check(MODEL, LABELLED, estimator=Perceptron(), measure="log_loss")
    with pytest.raises(ValueError, match='AUC needs rows of two classes in "label"'):
        gsot.check(MODEL, LABELLED.filter(label=1), measure="auc")
    with pytest.raises(ValueError, match="measure must be 'accuracy' or 'auc' or 'log_loss'"):
        gsot.check(MODEL, LABELLED, measure="f1")
    with pytest.raises(ValueError, match="a numeric outcome has R²"):
        gsot.check(fit_pair(PAIR, outcome="numeric"), LABELLED, measure="auc")
