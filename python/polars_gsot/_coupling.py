"""A plan as a sparse matrix that NumPy's functions also take, as they take POT's dense one."""

from typing import Any

from scipy import sparse


class Coupling(sparse.csr_array):  # type: ignore[misc]
    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        if copy is False:
            raise ValueError("a sparse plan cannot be made dense without a copy")
        return self.toarray().astype(dtype or self.dtype, copy=False)
