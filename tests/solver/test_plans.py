"""Plans as users store them: under keys, with few entries, and without labels."""

import pickle
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

import polars_gsot as gsot

FEATURES = pl.struct("a", "b")
ROLES = {"features": ["a", "b"], "label": "kind"}
STATED = {"smoothness": 0.1, "group_sparsity": 0.05}
KEYS = {
    "text": lambda k: pl.Series([f"=s{v}" for v in k]),
    "large": lambda k: pl.Series([2**63 + v for v in k], dtype=pl.UInt64),
    "bytes": lambda k: pl.Series([v.to_bytes(16) for v in k]),
    "date": lambda k: pl.Series([date(2020, 1, 1) + timedelta(v) for v in k]),
    "zoned": lambda k: pl.Series(
        [datetime(2020, 1, 1, tzinfo=UTC) + timedelta(v) for v in k]
    ).dt.convert_time_zone("Asia/Tokyo"),
    "decimal": lambda k: pl.Series([Decimal(v) / 4 for v in k]),
    "category": lambda k: pl.Series([f"c{v}" for v in k], dtype=pl.Categorical),
    "enum": lambda k: pl.Series([str(v) for v in k], dtype=pl.Enum([str(v) for v in sorted(k)])),
    "struct": lambda k: pl.DataFrame(
        {"x": [v // 2 for v in k], "y": [v % 2 for v in k]}
    ).to_struct(),
}


def table(rows, seed, shift=0.0):
    random = np.random.default_rng(seed)
    kind = random.permutation(rows) % 3
    a, b = (random.normal(size=(rows, 2)) + 6 * np.eye(3, 2)[kind] + shift).T
    return pl.DataFrame(
        {"a": a, "b": b, "kind": kind, "id": random.permutation(rows) + 1000 * seed}
    )


SOURCE, TARGET = table(90, 1), table(60, 2, shift=3)


def plan(source, target=None, **options):
    links = FEATURES.gsot.plan("kind", target=target, **options)
    return source.lazy().select(links.struct.unnest()).collect()


def keyed(by_position, source_keys, target_keys):
    return by_position.with_columns(
        i=source_keys.gather(by_position["i"]), j=target_keys.gather(by_position["j"])
    )


@pytest.mark.parametrize("kind", KEYS)
def test_keys_take_the_place_of_positions_with_their_types(kind, tmp_path):
    source, target = (t.with_columns(id=KEYS[kind](t["id"].to_list())) for t in (SOURCE, TARGET))
    expected = keyed(plan(source, target), source["id"], target["id"])
    keys = {"key": "id", "target_key": "id"}
    model = gsot.fit(source, target, **ROLES, **keys)
    model.save(tmp_path / "model.arrow", rows=True)
    copies = [model, gsot.load(tmp_path / "model.arrow"), pickle.loads(pickle.dumps(model))]
    found = [plan(source, target, **keys), plan(source, target.lazy(), **keys)]
    for links in found + [copy.plan for copy in copies]:
        assert links.schema == expected.schema and links.equals(expected)
    with pytest.raises(ValueError, match=r'row 0 and row 90 of column "id" of the source'):
        gsot.fit(pl.concat([source, source[:1]]), target, **ROLES, **keys)


def test_keys_change_nothing_else_and_stay_out_of_a_file_without_rows(tmp_path):
    source = SOURCE.with_columns(name=pl.format("patient-{}", "id"))
    model = gsot.fit(source, TARGET, **ROLES, key="name")
    plain = gsot.fit(source, TARGET, **ROLES)
    assert model.plan.drop("i").equals(plain.plan.drop("i"))
    model.save(tmp_path / "model.arrow")
    assert b"patient" not in (tmp_path / "model.arrow").read_bytes()
    assert model.plot().axes
    numbers = gsot.fit(SOURCE, TARGET, features=pl.selectors.numeric(), label="kind", key="id")
    assert numbers.transported.struct.fields == ["a", "b"]


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
def test_a_plan_under_keys_joins_in_each_group(engine):
    source = SOURCE.with_columns(lab=pl.int_range(90) % 2)
    links = FEATURES.gsot.plan("kind", target=TARGET, key="id", target_key="id", **STATED)
    found = source.lazy().group_by("lab").agg(p=links).collect(engine=engine)
    for lab, links in zip(found["lab"], found["p"], strict=True):
        rows = source.filter(lab=lab)
        expected = keyed(plan(rows, TARGET, **STATED), rows["id"], TARGET["id"])
        assert links.struct.unnest().equals(expected)


def test_one_key_serves_both_sides_of_one_table_and_skipped_rows_keep_theirs():
    both = pl.concat([TARGET.with_columns(kind=None), SOURCE], how="vertical_relaxed")
    both = both.with_columns(a=pl.when(pl.int_range(150) % 7 > 0).then("a"))
    options = {"is_target": pl.col("kind").is_null(), "missing": "skip", **STATED}
    with pytest.warns(match="skipped"):
        found, expected = plan(both, key="id", **options), plan(both, **options)
    assert found.equals(keyed(expected, both["id"], both["id"]))


@pytest.mark.parametrize(
    ("key", "message"),
    [
        (pl.col("id") // 2, r'row \d+ and row \d+ of column "id" of the target are equal'),
        (pl.when(pl.int_range(60) != 4).then("id"), 'row 4 of column "id" of the target is null'),
        (pl.lit(1), "row 0 and row 1 of .* the target are equal"),
        ("serial", 'the target has no column "serial"'),
    ],
)
def test_keys_that_would_not_join_are_refused(key, message):
    with pytest.raises((ValueError, pl.exceptions.PolarsError), match=message):
        plan(SOURCE, TARGET, target_key=key)
    with pytest.raises((ValueError, pl.exceptions.PolarsError), match=message):
        gsot.fit(SOURCE, TARGET, **ROLES, target_key=key)


def test_a_streamed_fit_has_keys_and_finds_their_repeats_beyond_its_draw(monkeypatch):
    monkeypatch.setattr("polars_gsot._fitting.streaming._DRAWN_VALUES", 1)
    source, options = table(5_000, 3), {**ROLES, "max_rows": 100}
    found = gsot.fit(source.lazy(), TARGET, key="id", target_key="id", **options).plan
    by_position = gsot.fit(source.lazy(), TARGET, **options).plan
    assert found.equals(keyed(by_position, source["id"], TARGET["id"]))
    # A row with a gap is never drawn.
    twin = source.filter(id=found["i"][0]).with_columns(a=pl.lit(None, pl.Float64))
    with pytest.raises(ValueError, match=f"has {found['i'][0]} in several rows"):
        gsot.fit(pl.concat([source, twin]).lazy(), TARGET, key="id", missing="skip", **options)


@pytest.mark.parametrize("entries", [1.5, 3, 10, 40])
@pytest.mark.parametrize("rows", [(900, 300), (300, 2_000)])
def test_entries_gives_a_plan_of_that_size_and_keeps_the_other_choices(entries, rows):
    source, target = table(rows[0], 1), table(rows[1], 2, shift=3).filter(pl.col("a") > 2)
    usual, sparse = (gsot.fit(source, target, **ROLES, entries=k) for k in (None, entries))
    assert len(sparse.plan) / max(len(source), len(target)) == pytest.approx(entries, rel=0.11)
    assert sparse.report.status == "converged"
    for name in ("reason", "strength", "class_shares", "explanations"):
        assert getattr(sparse.report, name) == getattr(usual.report, name)
    i, j, weight = sparse.plan
    assert weight.filter(source["kind"].gather(i) == target["kind"].gather(j)).sum() > 0.97


def test_entries_out_of_reach_give_the_nearest_plan():
    cost, labels = np.random.default_rng(0).random((30, 20)), np.zeros(30, int)
    assert 40 <= len(gsot.solve(cost, labels, entries=1).plan) <= 52
    assert len(gsot.solve(cost, labels, entries=1e9).plan) >= 540
    with pytest.raises(ValueError, match="entries must be at least 1"):
        gsot.solve(cost, labels, entries=0.5)
    with pytest.raises(ValueError, match="either it or them"):
        gsot.solve(cost, labels, entries=3, smoothness=1)


@pytest.mark.parametrize("shift", [0, 0.5, 3])
@pytest.mark.parametrize("mix", [[0.7, 0.2, 0.05, 0.05], [0.25] * 4, [0.5, 0.3, 0.2, 0]])
def test_a_plan_without_labels_keeps_populations_apart(mix, shift):
    random = np.random.default_rng(0)
    ys, yt = np.arange(600) % 4, random.choice(4, 300, p=mix)
    xs, xt = (8 * np.eye(4, 10)[y] + random.normal(size=(len(y), 10)) for y in (ys, yt))
    source, target = pl.DataFrame({"x": xs}), pl.DataFrame({"x": xt + shift})
    i, j, weight = gsot.fit(source, target, features="x", label=None).plan
    assert np.average(ys[i] == yt[j], weights=weight) > 0.93
