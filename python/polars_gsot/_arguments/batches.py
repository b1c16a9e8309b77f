"""The columns that name batches and covariates, and the reference, as the plugin takes them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from polars_gsot._arguments import inputs
from polars_gsot._arguments.options import Column

Columns = Column | Sequence[Column]


def expressions(given: Columns | None, role: str) -> list[pl.Expr]:
    given = inputs.listed([] if given is None else given)
    each = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    return [inputs.expression(column, role) for column in each]


def _packed(columns: list[pl.Expr]) -> pl.Expr:
    """Several may come from one column, as a year and a month do, and so have one name."""
    fields, seen = [], Counter[str | None]()
    for column in columns:
        name = column.meta.output_name(raise_if_undetermined=False)
        seen[name] += 1
        fields.append(column.alias(f"{name} ({seen[name]})") if name and seen[name] > 1 else column)
    return pl.struct(fields)


def names_in(*given: Columns | None) -> list[str]:
    """The columns that these use, which a selector of features leaves out."""
    return [
        name
        for entry in given
        for each in expressions(entry, "a column")
        for name in each.meta.root_names()
    ]


def is_table(reference: Any) -> bool:
    tables = ("__arrow_c_stream__", "__arrow_c_array__", "collect_schema")
    return getattr(reference, "ndim", 0) > 0 or any(hasattr(reference, name) for name in tables)


def columns(batch: Columns, covariates: Columns | None, reference: Any) -> dict[str, pl.Expr]:
    keys = expressions(batch, "batch")
    if not keys:
        raise ValueError("batch must name at least one column")
    found = {"batch": _packed([key.cast(pl.String) for key in keys])}
    if kept := expressions(covariates, "covariates"):
        found["covariates"] = _packed(kept)
    if reference is not None and not is_table(reference):
        values = reference if isinstance(reference, tuple | list) else [reference]
        if len(values) != len(keys):
            raise ValueError(
                f"batch has {len(keys)} columns, so the reference needs a value for each, but is "
                f"{reference!r}; give a tuple, or a table"
            )
        matches = (key == pl.lit(value) for key, value in zip(keys, values, strict=True))
        found["is_target"] = pl.all_horizontal(matches)
    return found


def reference_frame(
    reference: Any, features: pl.Expr, roles: Mapping[str, pl.Expr]
) -> pl.DataFrame | pl.LazyFrame | None:
    """A reference table's features and covariates, and its labels if it has that column."""
    if not is_table(reference):
        return None
    table = inputs.table(reference, "reference", [features, *roles.values()], roles.get("label"))
    names = [] if isinstance(table, pl.Series) else table.lazy().collect_schema().names()
    has_labels = "label" in roles and set(roles["label"].meta.root_names()) <= set(names)
    of_target = {
        "target_covariates": roles.get("covariates"),
        "target_label": roles["label"] if has_labels else None,
    }
    return inputs.target_frame(table, features, of_target)
