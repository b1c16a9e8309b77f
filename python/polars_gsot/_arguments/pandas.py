"""Between pandas' frames and Polars'. Numbers, text and categories need no pyarrow."""

from __future__ import annotations

from collections.abc import Container
from typing import Any

import polars as pl


def is_frame(table: Any) -> bool:
    return hasattr(table, "iloc") and hasattr(table, "columns")


def to_polars(frame: Any, plain: Container[str] = ()) -> pl.DataFrame:
    """Polars' categories are text, so others become their text, except in the `plain` columns."""
    import pandas as pd

    def converted(name: str, column: Any) -> pl.Series:
        if isinstance(column.dtype, pd.CategoricalDtype):
            categories, codes = column.cat.categories, pl.Series(column.cat.codes.to_numpy())
            if name in plain and categories.dtype.kind in "biuf":
                values = pl.Series(categories.to_numpy())
            else:
                values = pl.Series(list(map(_text, categories)), dtype=pl.Categorical)
            return values.gather(codes.replace(-1, None))
        if isinstance(column.dtype, pd.StringDtype) and column.dtype.storage == "python":
            return pl.Series(column.to_numpy(object, na_value=None).tolist(), dtype=pl.String)
        return pl.from_pandas(column.to_frame(name)).to_series()

    return pl.DataFrame(
        [converted(str(name), values).alias(str(name)) for name, values in frame.items()]
    )


def like(original: Any, rows: pl.DataFrame) -> Any:
    """The rows under the original's names, and in its types where they fit those."""
    import pandas as pd

    def converted(column: pl.Series, dtype: Any) -> Any:
        if isinstance(dtype, pd.CategoricalDtype) and column.dtype in (pl.Categorical, pl.String):
            return _categorical(column, dtype)
        if column.dtype.is_nested() or getattr(column.dtype, "time_zone", None):
            return column.to_pandas()
        is_nullable = isinstance(dtype, pd.api.extensions.ExtensionDtype)
        if is_nullable and not (column.dtype.is_float() or column.dtype.is_temporal()):
            return pd.array(column.to_list(), dtype=dtype)
        return column.to_numpy()

    types = {str(name): dtype for name, dtype in original.dtypes.items()}
    frame = pd.DataFrame(
        {column.name: converted(column, types.get(column.name)) for column in rows}
    )
    return frame.rename(columns={str(name): name for name in original.columns})


def _text(category: Any) -> str:
    """A gap makes floats of one table's codes, which are still the other's whole numbers."""
    return str(int(category) if isinstance(category, float) and category.is_integer() else category)


def _categorical(texts: pl.Series, dtype: Any) -> Any:
    """With the categories of `dtype`, followed by any new ones."""
    import pandas as pd

    categories, known = dtype.categories, list(map(_text, dtype.categories))
    texts = texts.cast(pl.String)
    if new := sorted(set(texts.drop_nulls().unique()) - set(known)):
        added = pd.Index(new)
        categories = categories.append(
            pd.to_numeric(added) if categories.dtype.kind in "iuf" else added
        )
    codes = texts.cast(pl.Enum(known + new)).to_physical().cast(pl.Int64).fill_null(-1)
    return pd.Categorical.from_codes(codes.to_numpy(), categories, dtype.ordered)
