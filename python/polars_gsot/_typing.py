"""Names for annotations, which must also resolve at run time without their packages."""

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from typing_extensions import Unpack
else:
    Figure = Any
    if sys.version_info >= (3, 11):
        from typing import Unpack
    else:

        class Unpack:
            def __class_getitem__(cls, options: type) -> Any:
                return Any


__all__ = ["Figure", "Unpack"]
