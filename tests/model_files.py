"""A model's file, read and written as docs/format.md describes it."""

import hashlib
import io
import re

import msgpack
import polars as pl


def contents(file):
    return msgpack.unpackb(pl.read_ipc(io.BytesIO(file)).to_series(1).item())


def with_contents(file, changed):
    header, old = pl.read_ipc(io.BytesIO(file))
    return sealed(pl.DataFrame({"header": header, old.name: [msgpack.packb(changed)]}))


def sealed(row):
    """The file of this row, with its checksum."""
    content = row.write_ipc(None).getvalue()
    start, end = re.search(rb", sha256 ([0-9a-f]{64})", content).span(1)
    digest = hashlib.sha256(content[:start] + content[end:]).hexdigest()
    return content[:start] + digest.encode() + content[end:]
