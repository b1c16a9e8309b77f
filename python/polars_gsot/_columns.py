"""Typed columns as plain numbers and JSON, which every release of Polars reads alike."""

import re
from typing import Any

import polars as pl

from polars_gsot._inputs import EXPLODE

_PLAIN_TYPES = re.compile(r"U?Int\d+|Float\d+|Boolean|String|Categorical")


def describe_type(dtype: Any) -> Any:
    if isinstance(dtype, pl.Enum):
        return {"Enum": dtype.categories.to_list()}
    if isinstance(dtype, pl.Struct):
        return {"Struct": [[field.name, describe_type(field.dtype)] for field in dtype.fields]}
    if isinstance(dtype, pl.Array):
        return {"Array": [describe_type(dtype.inner), dtype.size]}
    if isinstance(dtype, pl.List):
        return {"List": describe_type(dtype.inner)}
    return dtype.base_type().__name__


def read_type(description: Any) -> Any:
    match description:
        case {"Enum": categories}:
            return pl.Enum(categories)
        case {"Struct": fields}:
            return pl.Struct({name: read_type(dtype) for name, dtype in fields})
        case {"Array": [inner, size]}:
            return pl.Array(read_type(inner), size)
        case {"List": inner}:
            return pl.List(read_type(inner))
        case str() if _PLAIN_TYPES.fullmatch(description):
            return getattr(pl, description)()
    raise ValueError(f"{description!r} is not a type")


def flatten(points: pl.Series) -> pl.Series:
    """The values of the rows that are not null, row by row."""
    points = points.drop_nulls()
    if points.dtype == pl.Struct:
        fields = points.struct.unnest().cast(pl.Float64)
        points = fields.select(pl.concat_arr(pl.all())).to_series()
    return (points.explode(**EXPLODE) if points.dtype.is_nested() else points).cast(pl.Float64)


def unflatten(values: pl.Series, present: pl.Series, dtype: Any) -> pl.Series:
    """The inverse of `flatten`, given which rows are not null."""
    width, left_over = divmod(len(values), int(present.sum()))
    stated = len(dtype.fields) if dtype == pl.Struct else getattr(dtype, "size", width)
    if left_over or width == 0 or width != (stated if dtype.is_nested() else 1):
        raise ValueError("the transported rows have the wrong size")
    if dtype == pl.Struct:
        fields = {f.name: values.gather_every(width, k) for k, f in enumerate(dtype.fields)}
        points = pl.DataFrame(fields).to_struct(values.name)
    else:
        points = values.reshape((-1, width)) if dtype.is_nested() else values
    positions = pl.select(pl.when(present).then(present.cum_sum().cast(pl.Int64) - 1))
    return points.cast(dtype).gather(positions.to_series())
