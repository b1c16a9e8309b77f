"""The labels of a fit, as a query gives them back."""

import polars as pl


class Classes:
    """The native module knows texts, whole numbers and ranges, and not the labels' own type."""

    def __init__(self, native: pl.Series, label_type: pl.DataType) -> None:
        self.is_numeric = native.dtype == pl.Float64
        if self.is_numeric:
            self.labels, kind = native, "numeric"
        else:
            self.labels = pl.Series("label") if native.is_empty() else native.cast(label_type)
            kind = "text" if native.dtype == pl.String else "whole"
        self._kind = "int64" if self.labels.dtype == pl.Int64 else kind
        self.keywords = {"labels": self._kind, "class_count": len(native)}

    def restored(self, function: str, result: pl.Expr) -> pl.Expr:
        """The result of one of the native expressions, in the labels' names and type."""
        if function == "predict_proba":
            # Named here, as Arrow's interface cannot carry a name with a NUL.
            return result.struct.rename_fields(self.labels.cast(pl.String).to_list())
        # Even a cast that changes nothing takes a twentieth of a query on one row.
        given = {"int64": pl.Int64, "text": pl.String}.get(self._kind)
        is_cast = function == "predict" and self.labels.dtype != given
        return result.cast(self.labels.dtype) if is_cast else result
