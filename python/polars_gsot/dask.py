"""Fitting, transforming and solving by key on a Dask cluster, over tables in Parquet files.

Each task depends only on its files, so Dask can run it again if its worker dies. No task is named
after its arguments, so a later call never gets an earlier one's result for files that have changed.
"""

from __future__ import annotations

import os
import uuid
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from polars_gsot import _extras

_extras.require("dask", "distributed")

from distributed import Client, Future, LocalCluster

from polars_gsot._expressions import on
from polars_gsot._fit import feature_column, fit_parts
from polars_gsot._model import Model
from polars_gsot._options import Column, Missing, Options
from polars_gsot._typing import Unpack

__all__ = ["fit", "local_cluster", "transform", "transport"]

PathLike = str | os.PathLike[str]
Files = PathLike | Sequence[PathLike]
Features = Column | Sequence[str]

_SAMPLE_ROWS = 5_000


def local_cluster(workers: int = 2, **settings: Any) -> LocalCluster:
    """A cluster on this machine, whose workers run one task each on their share of the cores."""
    threads = max(1, pl.thread_pool_size() // workers)
    environment = {"POLARS_MAX_THREADS": str(threads)} | settings.pop("env", {})
    defaults = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    return LocalCluster(n_workers=workers, env=environment, **defaults | settings)  # type: ignore[no-untyped-call]


def fit(
    client: Client,
    source: Files,
    target: Files,
    *,
    features: Features,
    label: Column | None,
    **options: Unpack[Options],
) -> Model:
    """Draws a sample from every file on the workers, and solves it here.

    `source` and `target` are each a Parquet file, a folder of them, or a list. `max_rows` is
    5,000 unless it is given.
    """
    _warn_of_crowding(client)
    if options.get("max_rows", "auto") == "auto":
        options["max_rows"] = _SAMPLE_ROWS

    def run(queries: Sequence[pl.LazyFrame]) -> list[pl.DataFrame]:
        return [future.result() for future in [_submit(client, _collect, own) for own in queries]]

    scans = [[pl.scan_parquet(part) for part in _files(own)] for own in (source, target)]
    return fit_parts(scans[0], scans[1], features, label, options, run)


def transform(
    client: Client,
    model: Model,
    source: Files,
    folder: PathLike,
    *,
    features: Features,
    label: Column | None,
    missing: Missing | None = None,
) -> list[Future[Path]]:
    """Writes each file, with its features moved, under its own name in `folder`."""
    _warn_of_crowding(client)
    parts, folder = _files(source), Path(folder).expanduser().resolve()
    outputs = [folder / part.name for part in parts]
    if len(set(outputs)) < len(outputs) or set(outputs) & set(parts):
        raise ValueError(
            f"the files would overwrite each other or their inputs in {folder}; "
            "give them distinct names and a new folder"
        )
    folder.mkdir(parents=True, exist_ok=True)
    # As the result of a task the model is sent once, and unlike scattered data it can be rebuilt.
    shared = _submit(client, lambda: model)
    return [
        _submit(client, _transform_file, shared, part, output, features, label, missing)
        for part, output in zip(parts, outputs, strict=True)
    ]


def transport(
    client: Client,
    rows: Files,
    *,
    by: str,
    features: Features,
    label: Column | None,
    is_target: Column,
    **options: Unpack[Options],
) -> dict[Any, Future[pl.DataFrame]]:
    """Solves each value of the column `by` on its own. Each result is that key's rows, moved."""
    _warn_of_crowding(client)
    table = pl.scan_parquet(_files(rows))
    keys = _submit(client, _collect, table.select(pl.col(by).unique().sort())).result()[by]
    reserved = [
        by,
        label,
        is_target,
        *(options.get(name) for name in ("weight", "target_weight", "target_label")),
    ]
    column, is_packed = _features(features, table, reserved)
    moved = on(column).transport(label, is_target=is_target, **options)
    moved = moved.struct.unnest() if is_packed else moved

    def solve(position: int) -> pl.DataFrame:
        own = table.filter(pl.col(by).eq_missing(pl.lit(keys[position : position + 1]).first()))
        try:
            return own.with_columns(moved).collect()
        except pl.exceptions.ComputeError as error:
            raise ValueError(f"for {by}={keys[position]!r}, {error}") from None

    return {key: _submit(client, solve, position) for position, key in enumerate(keys)}


def _submit(client: Client, function: Any, *arguments: Any) -> Future[Any]:
    future: Future[Any] = client.submit(function, *arguments, pure=False)
    return future


def _collect(query: pl.LazyFrame) -> pl.DataFrame:
    return query.collect(engine="streaming")


def _files(files: Files) -> list[Path]:
    given = [files] if isinstance(files, str | os.PathLike) else files
    paths = [Path(own).expanduser().resolve() for own in given]
    found = [
        file for own in paths for file in (sorted(own.glob("*.parquet")) if own.is_dir() else [own])
    ]
    if not found:
        raise ValueError(f"there is no Parquet file in {files}")
    return found


def _features(features: Features, table: pl.LazyFrame, reserved: list[Any]) -> tuple[pl.Expr, bool]:
    """The features as one column, and whether that packs several of the table's."""
    column = feature_column(features, table, [name for name in reserved if isinstance(name, str)])
    return column, not column.meta.is_column() and table.select(column).collect_schema().dtypes()[
        0
    ] == pl.Struct


def _transform_file(
    model: Model,
    part: Path,
    output: Path,
    features: Features,
    label: Column | None,
    missing: Missing | None,
) -> Path:
    table = pl.scan_parquet(part)
    column, is_packed = _features(features, table, [label])
    moved = on(column).transform(model, label, missing=missing)
    # A worker that dies while writing must not leave half a file under the real name.
    scratch = output.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        table.with_columns(moved.struct.unnest() if is_packed else moved).sink_parquet(scratch)
        scratch.replace(output)
    finally:
        scratch.unlink(missing_ok=True)
    return output


def _warn_of_crowding(client: Client) -> None:
    """Each worker's Polars takes every core unless it is told otherwise before it starts."""
    workers = client.run(
        lambda: (os.getpid(), pl.thread_pool_size(), os.cpu_count() or 1), on_error="ignore"
    )
    pools = {(address.rpartition(":")[0], *facts) for address, facts in workers.items()}
    threads: Counter[str] = Counter()
    for host, _, own, _ in pools:
        threads[host] += own
    if any(own > 1 and threads[host] > max(cores, own) for host, _, own, cores in pools):
        warnings.warn(
            "the workers of one machine have more Polars threads than it has cores; start them "
            "with POLARS_MAX_THREADS set to their share, as polars_gsot.dask.local_cluster does",
            stacklevel=3,
        )
