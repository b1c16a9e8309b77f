"""Plans that are large enough for the solver's shortcuts, against the whole cost matrix."""

import itertools

import data
import numpy as np
import polars as pl
import pytest
from helpers import FEATURES, assert_certified, fit, run
from polars.testing import assert_frame_equal
from scipy.spatial.distance import cdist

import polars_gsot as gsot

pytestmark = pytest.mark.any_polars
SPARSE = {"smoothness": 0.01, "group_sparsity": 0.005, "class_shares": "source"}


def long(kind):
    pair = data.blobs(2_400, 4, 300 if kind == "small classes" else 2)
    if kind == "duplicates":
        pair.xs[:1_200], pair.xt[:600] = pair.xs[:1_200].round(), pair.xt[:600].round()
    elif kind == "outliers":
        pair.xs[3] += 1e3
        pair.xt[7] -= 300
    elif kind == "far clusters":  # single precision cannot tell neighbours apart
        pair.xs[::2] += 3e3
        pair.xt[::2] += 3e3
    return pair


@pytest.mark.parametrize("tol", [1e-4, 1e-7])
@pytest.mark.parametrize("kind", ["plain", "small classes", "duplicates", "outliers"])
def test_a_sparse_plan_is_certified_over_every_entry(kind, tol):
    pair = long(kind)
    assert_certified(fit(*pair.frames(), tol=tol, **SPARSE), pair, tol)


def test_a_sparse_plan_has_the_same_bits_on_any_number_of_threads():
    script = f"""
        import hashlib
        source, target = data.blobs(9_000, 5, 3).frames()
        model = gsot.fit(source, target, features="features", label="label", **{SPARSE})
        print(hashlib.sha256(model.plan.to_numpy().tobytes()).hexdigest())
    """
    assert run(script, POLARS_MAX_THREADS="1") == run(script, POLARS_MAX_THREADS="3")


def test_a_sparse_plan_is_not_judged_dense_by_the_crowded_columns_of_its_sample():
    # The sample of 100 columns has 512 rows for each, which for all columns would be 300 MB.
    source, target = data.blobs(51_200, 7, 2).frames()
    assert fit(source, target, memory_limit=200 << 20, **SPARSE).report.status == "converged"


def test_a_sparse_plan_is_certified_where_single_precision_fails():
    pair = long("far clusters")
    options = SPARSE | {"smoothness": 1e-7, "group_sparsity": 0}
    assert_certified(fit(*pair.frames(), **options), pair)


@pytest.mark.parametrize(
    ("pair", "share_labelled", "options"),
    [
        (long("plain"), 0.3, SPARSE),
        (long("plain"), 0, SPARSE | {"unmatched": 0.2}),
        (data.blobs(3_000, 64, 4, 0.3), 0.6, SPARSE | {"smoothness": 5, "group_sparsity": 2}),
    ],
    ids=["labelled", "partial", "wide"],
)
def test_points_give_the_optimum_of_their_cost_matrix(pair, share_labelled, options):
    labelled = share_labelled * len(pair.yt)
    known = [label if j < labelled else None for j, label in enumerate(pair.yt.tolist())]
    source, target = pair.frames()
    target = target.with_columns(known=pl.Series(known, dtype=pl.Int64))
    model = fit(source, target, target_label="known", tol=1e-6, **options)
    cost = cdist(pair.xs, pair.xt, "sqeuclidean")
    whole = gsot.solve(cost, pair.ys, target_label=known, tol=1e-6, **options)
    assert model.report.objective == pytest.approx(whole.report.objective, rel=1e-5)
    both = model.plan.join(whole.plan, on=["i", "j"], how="full").fill_null(0)
    assert (both["weight"] - both["weight_right"]).abs().sum() < 0.02


@pytest.mark.parametrize("options", [{}, {"smoothness": 10, "group_sparsity": 5}], ids=str)
def test_a_new_row_has_the_same_bits_alone_as_among_others(options):
    source, target = data.blobs(1_500, 9, 6, 0.7).frames()
    model, new = fit(source[:600], target[:600], **options), target[600:]
    calls = {"shares": FEATURES.gsot.predict_proba(model)}
    calls["back"] = FEATURES.gsot.inverse_transform(model)
    edges = [0, 1, 2, 5, 14, 31, 90, len(new)]
    parts = [new[first:end].select(**calls) for first, end in itertools.pairwise(edges)]
    assert_frame_equal(pl.concat(parts), new.select(**calls), check_exact=True)


def test_new_rows_get_the_column_that_all_classes_together_give():
    pair = data.blobs(900, 6, 8, 0.7)
    source, target = pair.frames()
    options = {"smoothness": 3, "group_sparsity": 1, "class_shares": "source"}
    model = fit(source[:600], target[:600], **options)
    report, labels = model.report, pair.ys[:600]
    excess = model.alpha.to_numpy() - cdist(pair.xt[600:], pair.xs[:600], "sqeuclidean") / (
        report.cost_scale
    )

    def masses(beta):
        f = np.maximum(excess + beta[:, None], 0)
        blocks = [f[:, labels == label] for label in range(8)]
        norms = np.stack([np.linalg.norm(block, axis=1) for block in blocks], axis=1)
        sums = np.stack([block.sum(axis=1) for block in blocks], axis=1)
        return np.maximum(1 - report.l1 / np.maximum(norms, 1e-300), 0) * sums * 600 / report.l2

    low, high = -excess.max(axis=1), -excess.max(axis=1) + 10
    for _ in range(50):
        middle = (low + high) / 2
        is_over = masses(middle).sum(axis=1) > 1
        low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
    shares = target[600:].select(FEATURES.gsot.predict_proba(model)).unnest("features")
    assert ((masses(high) > 0).sum(axis=1) > 1).mean() > 0.3
    np.testing.assert_allclose(shares.to_numpy(), masses(high), atol=1e-8)
