"""Optional dependencies."""

import importlib


def require(extra: str, *modules: str) -> None:
    for module in modules:
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise ImportError(
                f"this needs {module}, from the {extra!r} extra: pip install 'polars-gsot[{extra}]'"
            ) from error
