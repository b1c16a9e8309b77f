"""A plan as a sparse matrix that NumPy's functions also take, as they take POT's dense one."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse


class Coupling(sparse.csr_array):  # type: ignore[misc]
    """SciPy's own results would be objects to NumPy, so those that are sparse stay of this type."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        if copy is False:
            raise ValueError("a sparse plan cannot be made dense without a copy")
        return self.toarray().astype(dtype or self.dtype, copy=False)

    def transpose(self, axes: Any = None, copy: bool = False) -> Any:
        return _kept(super().transpose(axes, copy))

    def multiply(self, other: Any) -> Any:
        return _kept(super().multiply(other))

    def __truediv__(self, other: Any) -> Any:
        return _kept(super().__truediv__(other))

    def sum(
        self, axis: int | None = None, dtype: Any = None, out: Any = None, keepdims: bool = False
    ) -> Any:
        sums = sparse.csr_array(self).sum(axis, dtype, out)
        return np.expand_dims(sums, (0, 1) if axis is None else axis) if keepdims else sums


def _kept(result: Any) -> Any:
    return Coupling(result) if sparse.issparse(result) else result
