"""The Dask extra, on a local cluster."""

import os
import signal
import time
from functools import partial

import numpy as np
import polars as pl
import pytest
from distributed import Client, Status
from helpers import COLUMNS, NAMES, drifted, table
from polars.testing import assert_frame_equal

import polars_gsot as gsot
import polars_gsot.dask
from polars_gsot import _streaming

pytestmark = pytest.mark.any_polars
ROLES = {"features": NAMES, "label": "label"}


@pytest.fixture(scope="module")
def client():
    with gsot.dask.local_cluster(workers=2) as cluster, Client(cluster) as client:
        yield client


def write(folder, seed):
    pair = drifted(1_800, seed=seed)
    site = np.arange(1_800) // 600
    source, target = table(pair.xs, label=pair.ys, site=site), table(pair.xt, site=site)
    for name, rows in (("source", source), ("target", target)):
        (folder / name).mkdir(exist_ok=True)
        for (key,), part in rows.group_by("site"):
            part.write_parquet(folder / name / f"{key}.parquet")
    both = pl.concat([source, target], how="diagonal").with_columns(new=pl.col("label").is_null())
    both.sort("site", maintain_order=True).write_parquet(folder / "both.parquet")


def assert_as_on_one_machine(client, folder):
    source, target = (pl.scan_parquet(folder / name) for name in ("source", "target"))
    model = gsot.dask.fit(client, folder / "source", folder / "target", max_rows=200, **ROLES)
    assert_frame_equal(model.plan, gsot.fit(source, target, max_rows=200, **ROLES).plan)

    written = gsot.dask.transform(client, model, folder / "source", folder / "moved", **ROLES)
    expected = source.with_columns(COLUMNS.gsot.transform(model, "label").struct.unnest())
    assert_frame_equal(pl.read_parquet(client.gather(written)), expected.collect())

    sites = gsot.dask.transport(
        client, folder / "both.parquet", by="site", is_target="new", **ROLES
    )
    moved = COLUMNS.gsot.transport("label", is_target="new").over("site").struct.unnest()
    expected = pl.read_parquet(folder / "both.parquet").with_columns(moved)
    assert_frame_equal(pl.concat(client.gather(list(sites.values()))), expected, check_exact=True)
    return written, sites


def test_files_that_have_changed_give_new_results(client, tmp_path, monkeypatch):
    monkeypatch.setattr(_streaming, "_DRAWN_VALUES", 0)
    kept = []  # Dask remembers a result for as long as its future lives.
    for seed in (0, 1):
        write(tmp_path, seed)
        kept.append(assert_as_on_one_machine(client, tmp_path))


def wait_until_settled(client):
    """A worker that dies before its nanny has seen it start may never be replaced."""
    client.wait_for_workers(2, timeout=120)
    deadline = time.monotonic() + 120
    while any(own.process.status != Status.running for own in client.cluster.workers.values()):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_killed_worker_changes_nothing_and_its_successor_has_its_threads(
    client, tmp_path, monkeypatch
):
    submit, seen = client.submit, []

    def die_once(task, marker, *arguments):
        result = task(*arguments)
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return result
        os.kill(os.getpid(), signal.SIGKILL)

    def deadly(task, *arguments, **options):
        marker = tmp_path / f"died-in-{task.__name__}"
        if task not in seen:
            seen.append(task)
            wait_until_settled(client)
        return submit(partial(die_once, task, marker) if arguments else task, *arguments, **options)

    monkeypatch.setattr(client, "submit", deadly)
    write(tmp_path, 0)
    assert_as_on_one_machine(client, tmp_path)
    assert len(list(tmp_path.glob("died-in-*"))) == 3
    assert not list((tmp_path / "moved").glob(".*"))
    wait_until_settled(client)
    threads = client.run(lambda: pl.thread_pool_size())
    assert list(threads.values()) == [max(1, pl.thread_pool_size() // 2)] * 2


def test_a_bad_key_is_named_and_inputs_are_never_overwritten(client, tmp_path):
    write(tmp_path, 0)
    is_target = pl.col("new") & (pl.col("site") != 1)
    sites = gsot.dask.transport(
        client, tmp_path / "both.parquet", by="site", is_target=is_target, missing="skip", **ROLES
    )
    with pytest.raises(ValueError, match=r"for site=1, .*the target is empty"):
        sites[1].result()
    model = gsot.dask.fit(client, tmp_path / "source", tmp_path / "target", **ROLES)
    with pytest.raises(ValueError, match="would overwrite"):
        gsot.dask.transform(client, model, tmp_path / "source", tmp_path / "source", **ROLES)
