"""The Dask extra, on a local cluster."""

import os
import signal
import subprocess
import sys
import textwrap
import time
from functools import partial

import boto3
import numpy as np
import polars as pl
import pytest
from distributed import Client, Status
from helpers import COLUMNS, NAMES, drifted, needs_linux, table
from moto.server import ThreadedMotoServer
from polars.testing import assert_frame_equal

import polars_gsot as gsot
import polars_gsot.dask
from polars_gsot._cluster import files as parquet
from polars_gsot._cluster import local
from polars_gsot._fitting import streaming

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
    monkeypatch.setattr(streaming, "_DRAWN_VALUES", 0)
    kept = []  # Dask remembers a result for as long as its future lives.
    for seed in (0, 1):
        write(tmp_path, seed)
        kept.append(assert_as_on_one_machine(client, tmp_path))


def test_a_plan_has_the_keys_of_all_files_and_one_that_two_share_is_refused(
    client, tmp_path, monkeypatch
):
    monkeypatch.setattr(streaming, "_DRAWN_VALUES", 0)
    write(tmp_path, 0)
    folders, keys = (tmp_path / "source", tmp_path / "target"), {"key": "p", "target_key": "q"}
    source, target = map(pl.read_parquet, folders)
    by_position = gsot.dask.fit(client, *folders, max_rows=200, **ROLES).plan
    by_key = gsot.dask.fit(client, *folders, max_rows=200, **ROLES, **keys).plan
    expected = by_position.with_columns(
        i=source["p"].gather(by_position["i"]), j=target["q"].gather(by_position["j"])
    )
    assert_frame_equal(by_key, expected)
    within_file = pl.int_range(pl.len())
    with pytest.raises(ValueError, match="key must differ in every row"):
        gsot.dask.fit(client, *folders, max_rows=200, **ROLES, key=within_file)


def wait_until_settled(client):
    """A worker that dies before its nanny has seen it start may never be replaced."""
    client.wait_for_workers(2, timeout=120)
    deadline = time.monotonic() + 120
    while any(
        worker.process.status != Status.running for worker in client.cluster.workers.values()
    ):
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
    assert {"died-in-draw_from", "died-in-_transform_file", "died-in-solve"} <= set(
        os.listdir(tmp_path)
    )
    assert not list((tmp_path / "moved").glob(".*"))
    wait_until_settled(client)
    threads = client.run(lambda: pl.thread_pool_size())
    assert list(threads.values()) == [max(1, pl.thread_pool_size() // 2)] * 2


@needs_linux
def test_a_killed_write_leaves_nothing(tmp_path):
    killed = """
        import os, pathlib, sys, polars as pl
        from polars_gsot._cluster import files as parquet
        sink = pl.LazyFrame.sink_parquet
        pl.LazyFrame.sink_parquet = lambda *given: (sink(*given), os._exit(9))
        parquet.write(pl.LazyFrame({"x": [1]}), pathlib.Path(sys.argv[1]), None)
    """
    output = tmp_path / "part.parquet"
    assert subprocess.call([sys.executable, "-c", textwrap.dedent(killed), output]) == 9
    assert not os.listdir(tmp_path)
    parquet.write(pl.LazyFrame({"x": [2]}), output, None)
    assert os.listdir(tmp_path) == [output.name]
    assert pl.read_parquet(output).item() == 2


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


AWKWARD_NAMES = ["run[1]", "run1", "a*b", "why?", "two words", "100%", "día", "#1", "late/run1"]
AWKWARD_NAMES += ["..\\up"]


@pytest.fixture(scope="module")
def model():
    pair = drifted(300)
    return gsot.fit(table(pair.xs, label=pair.ys), table(pair.xt), **ROLES)


def rows_for(seed):
    pair = drifted(20 + seed, seed=seed)
    return table(pair.xs, label=pair.ys)


def moved_by(model, rows):
    return rows.with_columns(COLUMNS.gsot.transform(model, "label").struct.unnest())


@needs_linux
@pytest.mark.parametrize("seed", range(4))
def test_awkward_names_and_subfolders_are_read_and_kept(client, model, tmp_path, seed):
    random = np.random.default_rng(seed)
    folder, output = (tmp_path / side / random.choice(AWKWARD_NAMES) for side in ("in", "out"))
    names = random.choice(AWKWARD_NAMES, 6, replace=False)
    (folder / "late").mkdir(parents=True)
    (folder / "_SUCCESS").touch()
    for k, name in enumerate(names):
        rows_for(k).write_parquet(folder / f"{name}.parquet")
    given = [folder, folder.as_uri(), [folder / f"{name}.parquet" for name in names]][seed % 3]
    fitted = gsot.dask.fit(client, given, given, **ROLES)
    assert fitted.report.source_rows == sum(range(20, 26))
    client.gather(gsot.dask.transform(client, model, folder, output.as_uri(), **ROLES))
    for k, name in enumerate(names):
        written = pl.read_parquet(output / f"{name}.parquet", glob=False)
        assert_frame_equal(written, moved_by(model, rows_for(k)))


@pytest.fixture(scope="module")
def storage():
    """An S3-compatible server on the loopback address, with one bucket."""
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}
    boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys).create_bucket(Bucket="tables")
    yield keys | {"aws_endpoint_url": endpoint, "aws_region": "us-east-1", "aws_allow_http": "true"}
    server.stop()


@pytest.mark.parametrize("pattern", ["/", "/**/*.parquet"], ids=["folder", "pattern"])
@pytest.mark.parametrize("is_remote", [False, True], ids=["local", "S3"])
def test_partitions_are_read_and_kept(client, model, tmp_path, storage, is_remote, pattern):
    root = f"s3://tables/{tmp_path.name}" if is_remote else str(tmp_path)
    store = {"storage_options": storage if is_remote else None}
    for site in range(3):
        rows = rows_for(site).with_columns(new=pl.int_range(pl.len()) % 3 == 0).lazy()
        rows.sink_parquet(f"{root}/in/site={site}/0.parquet", mkdir=not is_remote, **store)
    whole = pl.scan_parquet(f"{root}/in/", **store).collect()
    given = f"{root}/in{pattern}"

    assert gsot.dask.fit(client, given, given, **ROLES, **store).report.source_rows == 63
    client.gather(gsot.dask.transform(client, model, given, f"{root}/out", **ROLES, **store))
    assert_frame_equal(pl.scan_parquet(f"{root}/out/", **store).collect(), moved_by(model, whole))
    sites = gsot.dask.transport(client, given, by="site", is_target="new", **ROLES, **store)
    assert [len(rows) for rows in client.gather(sites).values()] == [20, 21, 22]
    with pytest.raises(ValueError, match="would overwrite"):
        gsot.dask.transform(client, model, given, f"{root}/in", **ROLES, **store)


@needs_linux
def test_an_input_behind_a_link_is_not_overwritten(client, model, tmp_path):
    for name in ("store", "view"):
        (tmp_path / name).mkdir()
    rows_for(0).write_parquet(tmp_path / "store/a.parquet")
    (tmp_path / "view/a.parquet").symlink_to("../store/a.parquet")
    for source, folder in (("view", "store"), ("store", "view")):
        with pytest.raises(ValueError, match="would overwrite"):
            gsot.dask.transform(client, model, tmp_path / source, tmp_path / folder, **ROLES)


def test_a_file_that_fails_leaves_nothing(client, model, tmp_path):
    rows_for(0).with_columns(label=99).write_parquet(tmp_path / "a.parquet")
    with pytest.raises(pl.exceptions.ComputeError, match="not a class of the model"):
        client.gather(gsot.dask.transform(client, model, tmp_path, tmp_path / "out", **ROLES))
    assert not list((tmp_path / "out").iterdir())


def test_a_worker_solves_within_its_own_memory(client):
    limit = next(iter(client.scheduler_info()["workers"].values()))["memory_limit"]
    assert client.submit(local.memory_for_a_task).result() == limit // 2


def test_a_script_s_cluster_shares_the_cores_and_listens_only_where_it_must(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        textwrap.dedent("""
        import os, psutil, polars as pl
        from distributed import Client
        from polars_gsot import dask

        if __name__ == "__main__":
            with dask.local_cluster(workers=2) as cluster, Client(cluster) as client:
                print(*client.run(lambda: pl.thread_pool_size()).values())
                family = [psutil.Process(), *psutil.Process().children(recursive=True)]
                sockets = [link for process in family for link in process.net_connections()]
                print(*(link.laddr.ip for link in sockets if link.status == "LISTEN"))
            print(os.environ["POLARS_MAX_THREADS"])
        """)
    )
    environment = os.environ | {"POLARS_MAX_THREADS": "6"}
    shown = subprocess.check_output([sys.executable, script], env=environment, timeout=200)
    # The scheduler, and each worker with its nanny.
    assert shown.decode().split() == ["3", "3", *["127.0.0.1"] * 5, "6"]


def test_files_are_harmonized_as_one_table_is(client, tmp_path):
    parts = [
        rows_for(100 + k).with_columns(pl.col("p") + 3 * k, age=pl.col("q") // 2) for k in range(3)
    ]
    for site, rows in enumerate(parts):
        (tmp_path / f"in/site={site}").mkdir(parents=True)
        rows.write_parquet(tmp_path / f"in/site={site}/0.parquet")
    roles = {"batch": "site", "label": "label", "covariates": "age", "reference": 1}
    client.gather(
        gsot.dask.harmonize(client, tmp_path / "in", tmp_path / "out", features=NAMES, **roles)
    )
    whole = pl.scan_parquet(tmp_path / "in").collect()
    expected = whole.with_columns(COLUMNS.gsot.harmonize(**roles).struct.unnest())
    assert_frame_equal(pl.scan_parquet(tmp_path / "out").collect(), expected, abs_tol=1e-6)
    assert (expected["p"] - whole["p"]).abs().max() > 2
    model = gsot.fit_batches(whole, features=NAMES, **roles)
    roles |= {"features": NAMES, "reference": None, "model": model}
    client.gather(gsot.dask.harmonize(client, tmp_path / "in", tmp_path / "kept", **roles))
    assert_frame_equal(pl.scan_parquet(tmp_path / "kept").collect(), expected, check_exact=True)


def test_files_are_read_as_polars_reads_their_folder(client, model, tmp_path, monkeypatch):
    folder = tmp_path / "[old]/p=above/in"
    for k, order in enumerate([1, -1]):
        (folder / f"site={k}").mkdir(parents=True)
        rows = rows_for(k)
        rows[rows.columns[::order]].write_parquet(folder / f"site={k}/0.parquet")
    (folder / "site=0/empty.parquet").touch()
    (folder / "site=0/.0.parquet.crc").write_text("no table")
    monkeypatch.chdir(folder.parent)
    for given in ("in", "in/*/*.parquet"):
        written = client.gather(gsot.dask.transform(client, model, given, "out", **ROLES))
        for k, file in enumerate(written):
            assert file == folder.parent / f"out/site={k}/0.parquet"
            found = pl.read_parquet(file, glob=False, hive_partitioning=False)
            assert_frame_equal(found, moved_by(model, rows_for(k)), check_column_order=False)
    pooled = gsot.dask.harmonize(client, "in", "pooled", features=NAMES, batch="site")
    assert len(client.gather(pooled)) == 2


def test_a_signature_is_no_part_of_a_name():
    [part] = parquet.parts("https://example.org/a%20b.parquet?signature=x/y", None)
    assert part.name == "a b.parquet"


def test_keys_that_python_cannot_tell_apart_are_refused(client, tmp_path):
    shots = pl.int_range(pl.len()).mod(2).cast(pl.Datetime("ns"))
    rows_for(0).with_columns(shot=shots).write_parquet(tmp_path / "a.parquet")
    with pytest.raises(ValueError, match=r'column "shot".*cannot tell apart'):
        gsot.dask.transport(client, tmp_path, by="shot", is_target=pl.col("p") > 0, **ROLES)


def test_a_cluster_takes_dask_s_name_for_its_size():
    with gsot.dask.local_cluster(n_workers=1, processes=False) as cluster:
        assert len(cluster.workers) == 1
