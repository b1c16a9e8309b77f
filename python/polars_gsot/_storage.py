"""The model file, as docs/format.md describes it."""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from polars_gsot import _columns, _native

if TYPE_CHECKING:
    from polars_gsot._model import Model

VERSION = 1
_BLANK = "0" * 64
_HEADER = re.compile(rb"polars-gsot model, format (\d{1,9}), sha256 ([0-9a-f]{64})")
_MAPPER = "mapper."


class _UnreadableError(ValueError):
    """A fault whose message is complete but for the file's name."""


@contextlib.contextmanager
def reading(origin: str) -> Iterator[None]:
    """Turns whatever a damaged model causes into one clear error."""
    try:
        yield
    except _UnreadableError as error:
        raise ValueError(f"{origin} {error}") from None
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
        pl.exceptions.PolarsError,
    ) as error:
        raise ValueError(f"{origin} is damaged ({error}); restore it, or fit again") from error


def encode(model: Model) -> bytes:
    mapper, arrays = model._mapper.to_columns()
    transported = model.transported
    description = {
        "report": json.loads(model._solved.report()),
        "label_type": _columns.describe_type(model.classes.dtype),
        "transported": {
            "name": transported.name,
            "type": _columns.describe_type(transported.dtype),
        },
        "mapper": json.loads(mapper),
    }
    columns = [
        model.alpha,
        model.beta,
        *model.plan.cast({"i": pl.UInt32, "j": pl.UInt32}),
        _columns.flatten(transported).alias("transported"),
        *model._solved.fitted_rows(),
        *(array.alias(_MAPPER + array.name) for array in arrays),
    ]
    frame = pl.DataFrame(
        [
            pl.Series("header", [f"polars-gsot model, format {VERSION}, sha256 {_BLANK}"]),
            pl.Series("description", [json.dumps(description)]),
            *(column.implode() for column in columns),
        ]
    )
    buffer = io.BytesIO()
    frame.write_ipc(buffer, compression="uncompressed", compat_level=pl.CompatLevel.oldest())
    return seal(buffer.getvalue())


def seal(data: bytes) -> bytes:
    """Writes the file's checksum into its header."""
    header = _HEADER.search(data)
    if header is None:
        raise _UnreadableError("is not a polars-gsot model, or is cut short or damaged")
    before, after = memoryview(data)[: header.start(2)], memoryview(data)[header.end(2) :]
    digest = hashlib.sha256(before)
    digest.update(after)
    return b"".join([before, digest.hexdigest().encode(), after])


def write(data: bytes, path: Path) -> None:
    """Replaces the file in one step, so that a failure leaves the old one as it was."""
    path = path.resolve()
    scratch = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with scratch.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            scratch.chmod(path.stat().st_mode & 0o777)
        os.replace(scratch, path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        scratch.unlink(missing_ok=True)


class Stored:
    """A model read from a file. It answers as `_native.Solved` does."""

    def __init__(self, data: bytes) -> None:
        header = _HEADER.search(data)
        if header and int(header[1]) > VERSION:
            raise _UnreadableError(
                f"has format version {int(header[1])}, which is newer than the {VERSION} that "
                "this release reads; upgrade polars-gsot"
            )
        # Arrow readers trust the sizes that a file states, so the checksum comes first.
        if seal(data) != data:
            raise _UnreadableError(
                "is cut short or damaged (its checksum does not match); restore it, or fit again"
            )
        frame = pl.read_ipc(io.BytesIO(data))
        self._description = description = json.loads(frame["description"].item())
        self._arrays: dict[str, pl.Series] = {
            column.name: column.item().alias(column.name)
            for column in frame.drop("header", "description")
        }
        arrays = [
            column.alias(name.removeprefix(_MAPPER))
            for name, column in self._arrays.items()
            if name.startswith(_MAPPER)
        ]
        self._model = _native.NativeModel(json.dumps(description["mapper"]), arrays)
        self.label_type = _columns.read_type(description["label_type"])
        self._transported = _columns.unflatten(
            self._arrays["transported"].alias(description["transported"]["name"]),
            self._arrays["alpha"].is_not_null(),
            _columns.read_type(description["transported"]["type"]),
        )
        self._plan = pl.DataFrame([self._arrays[name] for name in ("i", "j", "weight")])
        self._rows = self._arrays["source_rows"], self._arrays["target_rows"]

    def report(self) -> str:
        return json.dumps(self._description["report"])

    def classes(self) -> pl.Series:
        return self._model.classes()

    def potentials(self) -> tuple[pl.Series, pl.Series]:
        return self._arrays["alpha"], self._arrays["beta"]

    def plan(self) -> pl.Series:
        return self._plan.to_struct()

    def transported(self) -> pl.Series:
        return self._transported

    def fitted_rows(self) -> tuple[pl.Series, pl.Series]:
        return self._rows

    def model(self) -> _native.NativeModel:
        return self._model
