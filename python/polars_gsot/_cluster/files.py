"""Parquet files, here or in an object store, found as Polars finds them and written whole."""

from __future__ import annotations

import glob
import os
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

import polars as pl

from polars_gsot import _native

PathLike = str | os.PathLike[str]
Files = PathLike | Sequence[PathLike]
Storage = Mapping[str, Any] | None
Place = Path | str
"""A local path, or a URL."""

_URL = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+://")
_PATTERN = re.compile(r"[*?\[]")


@dataclass(frozen=True)
class Part:
    """One file of a table."""

    place: Place
    name: str
    """Its path below the folder that was given, which its output keeps."""
    partitions: pl.DataFrame
    """One row of what the Hive folders in that path stand for."""
    storage: Storage

    def scan(self) -> pl.LazyFrame:
        file = self.scan_file()
        stored = file.collect_schema()
        added = (pl.lit(column).first() for column in self.partitions if column.name not in stored)
        return file.with_columns(added)

    def scan_file(self) -> pl.LazyFrame:
        """Without the columns that only its path holds."""
        return _scan(self.place, self.storage, glob=False, hive_partitioning=False)


def place(given: PathLike) -> Place:
    text = os.fspath(given)
    if text.startswith("file://"):
        return Path(url2pathname(urlparse(text).path))
    return text if _URL.match(text) else Path(text).expanduser().absolute()


def parts(files: Files, storage: Storage) -> list[Part]:
    given = [files] if isinstance(files, str | os.PathLike) else files
    found = [part for path in given for part in _found(path, storage)]
    if not found:
        raise ValueError(f"{files} has no rows; name a Parquet file, a folder or a pattern")
    return found


def table(parts: Sequence[Part]) -> pl.LazyFrame:
    """All their rows, with the columns in the first one's order."""
    schema = parts[0].scan().collect_schema()
    return pl.concat(part.scan().match_to_schema(schema) for part in parts)


def _scan(source: Place, storage: Storage, **options: Any) -> pl.LazyFrame:
    storage_options = dict(storage) if storage and _URL.match(str(source)) else None
    return pl.scan_parquet(source, storage_options=storage_options, **options)


def _found(given: PathLike, storage: Storage) -> list[Part]:
    path, none = place(given), pl.DataFrame()
    if isinstance(path, Path) and path.is_file():
        return [Part(path, path.name, none, storage)]
    if isinstance(path, str) and path.startswith(("http://", "https://")):
        # The web has no folders to list, and a signature is no part of a name.
        return [Part(path, Path(unquote(urlparse(path).path)).name, none, storage)]
    root, pattern = _root_and_pattern(given)
    column = uuid.uuid4().hex
    paths = {"schema": {}, "extra_columns": "ignore", "include_file_paths": column}
    listing = _scan(pattern, storage, hive_partitioning=True, **paths).unique().sort(column)
    found = []
    for row in listing.collect(engine="streaming").iter_slices(1):
        file = row[column].item()
        name = file[len(root) :].lstrip("/") or file.rpartition("/")[2]
        keys = [key for key in row.columns if f"/{key}=" in f"/{unquote(name)}"]
        found.append(Part(place(file), name, row[keys], storage))
    return found


def _root_and_pattern(given: PathLike) -> tuple[str, str]:
    """The last folder in the path that is no pattern, and what Polars is to look for."""
    path = place(given)
    if isinstance(path, Path) and path.is_dir():
        # Beside Parquet files, markers and checksums such as Spark's are no part of the table.
        suffix = "/**/*.parquet" if any(map(Path.is_file, path.rglob("*.parquet"))) else "/**/*"
        return path.as_posix(), glob.escape(path.as_posix()) + suffix
    text = path.as_posix() if isinstance(path, Path) else path
    # The working folder is in the path, but not in the pattern.
    is_relative = not os.path.isabs(given) and path == Path.cwd() / given
    start = len(Path.cwd().as_posix()) if is_relative else 0
    if mark := _PATTERN.search(text, start):
        return text[: mark.start()].rpartition("/")[0], glob.escape(text[:start]) + text[start:]
    if isinstance(path, Path):
        raise FileNotFoundError(f"there is no file or folder {text!r}; correct its name")
    return text, text


def outputs(inputs: Sequence[Part], folder: PathLike) -> list[Place]:
    """Where each part goes in `folder`, unless that would overwrite an input or another output."""
    root = place(folder)
    places: list[Place] = [
        root.resolve() / part.name if isinstance(root, Path) else f"{root.rstrip('/')}/{part.name}"
        for part in inputs
    ]

    def real(path: Place) -> object:
        if isinstance(path, Path) and path.exists():
            return path.stat().st_dev, path.stat().st_ino
        # One store goes by several schemes, such as s3 and s3a.
        return path.resolve() if isinstance(path, Path) else _URL.sub("", path)

    written = {real(path) for path in places}
    if len(written) < len(places) or written & {real(part.place) for part in inputs}:
        raise ValueError(
            f"the files would overwrite each other or their inputs in {root}; "
            "give them distinct names and a new folder"
        )
    return places


def write(table: pl.LazyFrame, output: Place, storage: Storage) -> None:
    """The file appears whole or not at all, as an object does when its upload is completed."""
    if isinstance(output, str):
        return table.sink_parquet(output, storage_options=dict(storage) if storage else None)
    output.parent.mkdir(parents=True, exist_ok=True)
    draft: Any = _native.Draft(output)
    try:
        table.sink_parquet(draft)
        draft.commit()
    finally:
        draft.discard()
