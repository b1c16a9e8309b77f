"""A correction of batches that is kept."""

from __future__ import annotations

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from polars_gsot import _native
from polars_gsot._display import summary
from polars_gsot._support import fork, plugin


class BatchModel:
    """Each batch's gains and offsets. `gsot.fit_batches` and `gsot.load` return one.

    `features.gsot.harmonize(batch, model=...)` applies it.
    """

    effects: pl.DataFrame
    """What it did to the fitted rows, with a row for each batch as in `batch_effects`."""

    def __init__(self, native: _native.NativeBatches) -> None:
        self._native = native
        self.effects = native.effects().struct.unnest()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes one Arrow file, which holds no rows, and appears whole or not at all.

        Examples:
            >>> rows = pl.DataFrame({"x": [1, 2, 3, 101, 102, 103], "lab": list("aaabbb")})
            >>> gsot.fit_batches(rows, features="x", batch="lab").save("labs.arrow")
            >>> gsot.load("labs.arrow").effects["batch"].to_list()
            ['a', 'b']
        """
        fork.require_threads()
        self._native.save(Path(path).expanduser())

    def __repr__(self) -> str:
        return summary.text("BatchModel", self._facts())

    def _repr_html_(self) -> str:
        return summary.html("BatchModel", self._facts())

    def _facts(self) -> dict[str, str]:
        return summary.of_batches(self.effects, **json.loads(self._native.columns()))

    @cached_property
    def _in_a_query(self) -> pl.Expr:
        return plugin.carried(self._native.literal())

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_bytes, (self._native.to_bytes(), "the pickled model")


# Pickles name this function, so it keeps its name and place.
def _from_bytes(data: bytes, origin: str) -> BatchModel:
    native = _native.NativeBatches.from_bytes(data, origin)
    if native is None:
        raise ValueError(f"{origin} is no correction of batches; restore it, or fit again")
    return BatchModel(native)
