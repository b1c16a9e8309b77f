"""Fitting, transforming, harmonizing and solving by key on a Dask cluster, over Parquet files.

Each task depends only on its files, so Dask can run it again if its worker dies. No task is named
after its arguments, so a later call never gets an earlier one's result for files that have changed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import EllipsisType
from typing import Any, Unpack

import polars as pl

from polars_gsot._support import extras

extras.require("dask", "distributed")

from distributed import Client, Future

from polars_gsot._arguments import batches
from polars_gsot._arguments.batches import Columns
from polars_gsot._arguments.help import listing
from polars_gsot._arguments.options import Column, HarmonizeOptions, Missing, Options
from polars_gsot._cluster import files
from polars_gsot._cluster.files import Files, Part, PathLike, Place, Storage
from polars_gsot._cluster.local import local_cluster, memory_for_a_task, warn_of_crowding
from polars_gsot._fitting.fit import feature_column, fit_batches, fit_parts
from polars_gsot._models.batch_model import BatchModel
from polars_gsot._models.model import Model
from polars_gsot._query.expressions import on

__all__ = ["fit", "harmonize", "local_cluster", "transform", "transport"]

Features = Column | Sequence[str]

_SAMPLE_ROWS = 5_000
# The rows that harmonize estimates from: this many in all, and at least so many of each batch.
_POOLED_ROWS, _ROWS_A_BATCH = 100_000, 2_000
_ROW = "row "


@listing(Options)
def fit(
    client: Client,
    source: Files,
    target: Files,
    *,
    features: Features,
    label: Column | None,
    key: Column | None = None,
    target_key: Column | None = None,
    storage_options: Storage = None,
    **options: Unpack[Options],
) -> Model:
    """Draws a sample from every file on the workers, and solves it here.

    `source` and `target` are each a Parquet file, a folder, a pattern, a URL or a list of those.
    `storage_options` are Polars'. `max_rows` is 5,000 unless it is given.

    Examples:
        >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
        >>> target = source.select(pl.col("x") + 100)
        >>> source.write_parquet("source.parquet")
        >>> target.write_parquet("target.parquet")
        >>> model = fit(client, "source.parquet", "target.parquet", features="x", label="kind")
        >>> model.report.reason
        'drift'
    """
    warn_of_crowding(client)
    if options.get("max_rows", "auto") == "auto":
        options["max_rows"] = _SAMPLE_ROWS

    def run(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        futures = [_submit(client, function, *arguments) for arguments in calls]
        return [future.result() for future in futures]

    sources, targets = (files.parts(paths, storage_options) for paths in (source, target))
    scans = [[part.scan() for part in parts] for parts in (sources, targets)]
    named = {"label": label, "key": key, "target_key": target_key}
    return fit_parts(scans[0], scans[1], features, named, options, run)


def transform(
    client: Client,
    model: Model,
    source: Files,
    folder: PathLike,
    *,
    features: Features,
    label: Column | EllipsisType | None = ...,
    missing: Missing | None = None,
    storage_options: Storage = None,
) -> list[Future[Place]]:
    """Writes each file, with its features moved, under its own name and subfolders in `folder`.

    A file appears whole or not at all, and a call that would overwrite an input is refused.
    `label` and `missing` are as in the expression `transform`.

    Examples:
        >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
        >>> target = source.select(pl.col("x") + 100)
        >>> model = gsot.fit(source, target, features="x", label="kind")
        >>> source.write_parquet("rows.parquet")
        >>> files = transform(client, model, "rows.parquet", "moved", features="x", label="kind")
        >>> round(pl.read_parquet(client.gather(files))["x"].mean())
        105
    """
    warn_of_crowding(client)
    parts = files.parts(source, storage_options)
    outputs = files.outputs(parts, folder)
    # As the result of a task the model is sent once, and unlike scattered data it can be rebuilt.
    shipped = model._as_saved()
    shared = _submit(client, lambda: shipped)
    return [
        _submit(client, _transform_file, shared, part, output, features, label, missing)
        for part, output in zip(parts, outputs, strict=True)
    ]


@listing(Options)
def transport(
    client: Client,
    rows: Files,
    *,
    by: str,
    features: Features,
    label: Column | None,
    is_target: Column,
    storage_options: Storage = None,
    **options: Unpack[Options],
) -> dict[Any, Future[pl.DataFrame]]:
    """Solves each value of the column `by` on its own. Each result is that key's rows, moved.

    Examples:
        >>> source = pl.DataFrame({"x": [1, 2, 3, 7, 8, 9], "kind": list("aaabbb")})
        >>> target = source.select(pl.col("x") + 100)
        >>> both = pl.concat([source, target], how="diagonal")
        >>> both.with_columns(site=1).write_parquet("both.parquet")
        >>> roles = {"features": "x", "label": "kind", "is_target": pl.col("kind").is_null()}
        >>> round(transport(client, "both.parquet", by="site", **roles)[1].result()["x"].mean())
        105
    """
    warn_of_crowding(client)
    table = files.table(files.parts(rows, storage_options))
    keys = _submit(client, _collect, table.select(pl.col(by).unique().sort())).result()[by]
    if len(set(keys)) < len(keys):
        raise ValueError(
            f'column "{by}" has values that Python cannot tell apart, such as times within one '
            "microsecond, so they cannot be keys of the result; store them as integers or text"
        )
    reserved = [
        by,
        label,
        is_target,
        *(options.get(name) for name in ("weight", "target_weight", "target_label")),
    ]
    column, is_packed = _features(features, table, reserved)
    on(column).transport(label, is_target=is_target, **options)  # to refuse bad options here

    def solve(position: int) -> pl.DataFrame:
        limit: Options = {"memory_limit": options.get("memory_limit") or memory_for_a_task()}
        moved = on(column).transport(label, is_target=is_target, **options | limit)
        group = table.filter(pl.col(by).eq_missing(pl.lit(keys[position : position + 1]).first()))
        try:
            return group.with_columns(moved.struct.unnest() if is_packed else moved).collect()
        except pl.exceptions.ComputeError as error:
            raise ValueError(f"for {by}={keys[position]!r}, {error}") from None

    return {key: _submit(client, solve, position) for position, key in enumerate(keys)}


@listing(HarmonizeOptions)
def harmonize(
    client: Client,
    rows: Files,
    folder: PathLike,
    *,
    features: Features,
    batch: Columns,
    label: Column | None = None,
    covariates: Columns | None = None,
    reference: Any = None,
    model: BatchModel | None = None,
    storage_options: Storage = None,
    **options: Unpack[HarmonizeOptions],
) -> list[Future[Place]]:
    """Writes each file, with its batches' effects removed, under its own name in `folder`.

    The correction is that of a `model` from `gsot.fit_batches`. Without one, it is fitted to a
    sample of about 100,000 rows of all files.

    Examples:
        >>> rows = pl.DataFrame({"x": [1, 2, 3, 101, 102, 103], "lab": list("aaabbb")})
        >>> rows.write_parquet("labs.parquet")
        >>> files = harmonize(client, "labs.parquet", "pooled", features="x", batch="lab")
        >>> pl.read_parquet(client.gather(files))["x"].round().to_list()
        [51.0, 52.0, 53.0, 51.0, 52.0, 53.0]
    """
    warn_of_crowding(client)
    parts = files.parts(rows, storage_options)
    outputs, table = files.outputs(parts, folder), files.table(parts)
    reserved = batches.names_in(batch, label, covariates, options.get("weight"))
    column, is_packed = _features(features, table, reserved)
    # To refuse bad options here.
    on(column).harmonize(batch, label, covariates, reference, model=model, **options)
    applying: HarmonizeOptions = {
        "missing": options.get("missing") or (None if model else "raise"),
        "on_error": options.pop("on_error", None),
    }

    def fitted() -> BatchModel:
        if model is not None:
            return model
        key = batches.columns(batch, None, None)["batch"].struct.json_encode()
        roles: dict[str, Any] = {"label": label, "covariates": covariates, "reference": reference}
        sample = _sample_of_batches(table, key)
        return fit_batches(sample, features=column, batch=batch, **roles, **options)

    def correct(shared: BatchModel, part: Part, output: Place) -> Place:
        # Built where it runs, since an expression holds the path of the native module.
        moved = on(column).harmonize(batch, label, covariates, model=shared, **applying)
        rows = part.scan().with_columns(moved.struct.unnest() if is_packed else moved)
        return _write(rows, part, output)

    shared = _submit(client, fitted)
    return [_submit(client, correct, shared, *pair) for pair in zip(parts, outputs, strict=True)]


def _sample_of_batches(table: pl.LazyFrame, key: pl.Expr) -> pl.DataFrame:
    counts = _collect(table.group_by(key.alias("key")).len())
    share = _POOLED_ROWS / max(counts["len"].cast(pl.Int64).sum(), 1)
    chances = (_ROWS_A_BATCH / counts["len"]).clip(lower_bound=float(share))
    chance = key.replace_strict(counts["key"], chances, return_dtype=pl.Float64)
    rows = table.with_row_index(_ROW).filter(pl.col(_ROW).hash() / 2.0**64 < chance)
    return _collect(rows.drop(_ROW))


def _submit(client: Client, function: Any, *arguments: Any) -> Future[Any]:
    future: Future[Any] = client.submit(function, *arguments, pure=False)
    return future


def _collect(query: pl.LazyFrame) -> pl.DataFrame:
    return query.collect(engine="streaming")


def _features(features: Features, table: pl.LazyFrame, reserved: list[Any]) -> tuple[pl.Expr, bool]:
    """The features as one column, and whether that packs several of the table's."""
    column = feature_column(features, table, [name for name in reserved if isinstance(name, str)])
    return column, not column.meta.is_column() and table.select(column).collect_schema().dtypes()[
        0
    ] == pl.Struct


def _transform_file(
    model: Model,
    part: Part,
    output: Place,
    features: Features,
    label: Column | EllipsisType | None,
    missing: Missing | None,
) -> Place:
    table = part.scan()
    column, is_packed = _features(features, table, [label])
    moved = on(column).transform(model, label, missing=missing)
    return _write(table.with_columns(moved.struct.unnest() if is_packed else moved), part, output)


def _write(table: pl.LazyFrame, part: Part, output: Place) -> Place:
    stored = part.scan_file().collect_schema()
    folders = [key for key in part.partitions.columns if key not in stored]
    files.write(table.drop(folders), output, part.storage)
    return output
