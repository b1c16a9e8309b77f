"""The keys that a model's plan calls its rows by, as the bytes that the model keeps."""

import io

import polars as pl


def packed(keys: pl.Series, rows: pl.Series | None) -> bytes:
    """Of the given rows of a table, which ascend, or of all its rows."""
    table = keys.alias("key").to_frame()
    table = table.with_columns(row=pl.int_range(pl.len()) if rows is None else rows)
    return table.write_ipc(None).getvalue()


def of_rows(rows: pl.Series, keys: bytes | None) -> pl.Series:
    """The rows' keys, or without any, their positions."""
    if keys is None:
        return rows.cast(pl.get_index_type())
    try:
        table = pl.read_ipc(io.BytesIO(keys))
        return table["key"].gather(table["row"].search_sorted(rows.cast(pl.Int64))).alias(rows.name)
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise ValueError(f"the model is damaged ({error}); restore it, or fit again") from error
