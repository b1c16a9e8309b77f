"""Parquet files, here or in an object store, found as Polars finds them and written whole."""

from __future__ import annotations

import os
import posixpath
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlparse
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
    partitions: pl.Schema
    """The columns that the Hive folders of the table's paths stand for."""
    storage: Storage

    def scan(self) -> pl.LazyFrame:
        if not self.partitions:
            return self.scan_file()
        return _scan(self.place, self.storage, hive_partitioning=True, hive_schema=self.partitions)

    def scan_file(self) -> pl.LazyFrame:
        """Without the columns that only its path holds."""
        return _scan(self.place, self.storage, hive_partitioning=False)


def place(given: PathLike) -> Place:
    text = os.fspath(given)
    if text.startswith("file://"):
        return Path(url2pathname(urlparse(text).path))
    return text if _URL.match(text) else Path(text).expanduser().absolute()


def parts(files: Files, storage: Storage) -> list[Part]:
    given = [files] if isinstance(files, str | os.PathLike) else files
    found = [entry for path in given for entry in _listed(place(path), storage)]
    if not found:
        raise ValueError(f"there is no Parquet file in {files}; name a file, a folder or a pattern")
    keys = {key for _, name in found for key in re.findall(r"([^/=]+)=[^/]*/", name)}
    partitions = pl.Schema()
    if keys:
        schema = _scan(
            [path for path, _ in found], storage, hive_partitioning=True
        ).collect_schema()
        folders = re.findall(r"([^/\\=]+)=[^/\\]*[/\\]", str(found[0][0]))
        partitions = pl.Schema({key: schema[key] for key in schema if key in folders})
    return [Part(path, name, partitions, storage) for path, name in found]


def _scan(source: Any, storage: Storage, glob: bool = False, **options: Any) -> pl.LazyFrame:
    is_remote = isinstance(source[0] if isinstance(source, list) else source, str)
    storage_options = dict(storage) if storage and is_remote else None
    return pl.scan_parquet(source, glob=glob, storage_options=storage_options, **options)


def _listed(path: Place, storage: Storage) -> list[tuple[Place, str]]:
    """Each file, with its name below the last folder of `path` that is no pattern."""
    if isinstance(path, Path) and path.is_file():
        return [(path, path.name)]
    if isinstance(path, Path) and path.is_dir():
        return [(file, file.relative_to(path).as_posix()) for file in _walked(path)]
    text = path.as_posix() if isinstance(path, Path) else path
    pattern = _PATTERN.search(text)
    if isinstance(path, Path) and not pattern:
        raise FileNotFoundError(f"there is no file or folder {text!r}; correct its name")
    column = uuid.uuid4().hex
    table = _scan(path, storage, glob=True, include_file_paths=column, hive_partitioning=False)
    files = table.select(pl.col(column).unique().sort()).collect(engine="streaming")[column]
    is_folder = not pattern and files.to_list() != [text]
    root = text.rstrip("/") if is_folder else posixpath.dirname(text[: pattern and pattern.start()])
    return [(place(file), file.replace("\\", "/")[len(root) + 1 :]) for file in files]


def _walked(folder: Path) -> list[Path]:
    """Without hidden files, markers such as _SUCCESS, and others beside the Parquet files."""
    files = [
        Path(parent, name)
        for parent, _, names in os.walk(folder, followlinks=True)
        for name in names
        if name.endswith(".parquet") or not name.startswith((".", "_"))
    ]
    return sorted([file for file in files if file.suffix == ".parquet"] or files, key=str)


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
