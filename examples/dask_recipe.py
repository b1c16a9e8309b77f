"""Two ways to spread work over a Dask cluster: one solve for each key, and one model for each file.

Every task is a pure function of its files, so Dask can run it again if its worker dies.
"""

import os
import tempfile
import uuid
from pathlib import Path

import numpy as np
import polars as pl
from distributed import Client, Future, LocalCluster

import polars_gsot as gsot

FEATURES = ["x", "y"]


def transport_site(rows: Path, site: int) -> pl.DataFrame:
    moved = gsot.on(pl.struct(FEATURES)).transport("label", is_target="is_new")
    return pl.scan_parquet(rows).filter(site=site).with_columns(moved.struct.unnest()).collect()


def transform_file(part: Path, model: gsot.Model, folder: Path) -> Path:
    moved = gsot.on(pl.struct(FEATURES)).transform(model, "label")
    # A worker that dies while writing must not leave half a file under the real name.
    scratch = folder / f".{uuid.uuid4().hex}.tmp"
    pl.scan_parquet(part).with_columns(moved.struct.unnest()).sink_parquet(scratch)
    os.replace(scratch, folder / part.name)
    return folder / part.name


def transport_sites(client: Client, rows: Path) -> list[Future]:
    sites = pl.scan_parquet(rows).select(pl.col("site").unique().sort()).collect()["site"]
    return [client.submit(transport_site, rows, site) for site in sites]


def transform_files(client: Client, parts: list[Path], model: gsot.Model, to: Path) -> list[Future]:
    to.mkdir(exist_ok=True)
    # As the result of a task the model is sent once, and unlike scattered data it can be rebuilt.
    shared = client.submit(lambda: model, pure=False)
    return [client.submit(transform_file, part, shared, to) for part in parts]


def local_cluster() -> LocalCluster:
    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        env={"POLARS_MAX_THREADS": "1"},
    )


def generate(folder: Path, sites: int, rows: int) -> tuple[Path, list[Path]]:
    """Generated sites whose new rows have drifted: in one file, and the old rows in one each."""
    random = np.random.default_rng(0)
    site, is_new = np.arange(sites * rows) // rows, random.random(sites * rows) < 0.5
    label = random.integers(3, size=len(site))
    x, y = random.normal(size=(2, len(site))) + np.array([4 * label + 2 * is_new, 3 * is_new])
    table = pl.DataFrame({"site": site, "is_new": is_new, "label": label, "x": x, "y": y})
    table.write_parquet(folder / "rows.parquet")
    parts = [folder / f"part-{k:03}.parquet" for k in range(sites)]
    for k, part in enumerate(parts):
        table.filter(site=k, is_new=False).write_parquet(part)
    return folder / "rows.parquet", parts


def fit_first_site(rows: Path) -> gsot.Model:
    site = pl.scan_parquet(rows).filter(site=0)
    old, new = site.filter(is_new=False), site.filter(is_new=True)
    return gsot.fit(old, new, features=FEATURES, label="label")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as name,
        local_cluster() as cluster,
        Client(cluster) as client,
    ):
        rows, parts = generate(Path(name), sites=8, rows=1_000)
        print(pl.concat(client.gather(transport_sites(client, rows))))
        written = transform_files(client, parts, fit_first_site(rows), Path(name) / "moved")
        print(pl.read_parquet(client.gather(written)))
