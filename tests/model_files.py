"""A model's file, read and written as docs/format.md describes it."""

import hashlib
import io
import re

import msgpack
import polars as pl

ODD_NUMBERS = [0, -1, 1, 2, 31, 1e-300, 1e100, 1e149, 4e9, float("nan"), float("inf")]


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


def changed_node(random, node):
    """The same tree but for one place, which is more often deep than shallow."""
    if isinstance(node, float) and random.random() < 0.7:
        return float(random.choice(ODD_NUMBERS))
    if isinstance(node, dict | list) and node and random.random() < 0.93:
        key = random.choice(list(node)) if isinstance(node, dict) else random.integers(len(node))
        node[key] = changed_node(random, node[key])
        return node
    if isinstance(node, list) and node:
        return [node[:-1], node + node[:1], node[::-1], node[:1] * len(node)][random.integers(4)]
    choices = [None, 0, -1, 1, 1e-300, 1e140, 4_000_000_000, "", "x", "Date", "Float64", "Null"]
    return choices[random.integers(len(choices))]
