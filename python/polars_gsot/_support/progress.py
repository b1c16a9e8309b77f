"""The progress bar. The native module decides when to draw it."""

import contextlib
import math
import shutil
import sys

_CELLS = 20


def _is_watched() -> bool:
    stream = sys.stderr
    in_notebook = type(stream).__module__.startswith(("ipykernel", "marimo"))
    return in_notebook or stream.isatty()


class Bar:
    """One line on standard error, redrawn in place and erased at the end."""

    def __init__(self, forced: bool, tol: float, problems: int) -> None:
        self._forced, self._tol, self._problems = forced, tol, problems
        self._share = 0.0
        self._width = 0

    def draw(self, error: float, solved: int, seconds: float) -> None:
        state = f"error {error:.1e}" if math.isfinite(error) else "starting"
        state += f", tol {self._tol:.0e}, {seconds:.0f} s"
        if self._problems > 1:
            self._share = solved / self._problems
            state = f"{solved:,}/{self._problems:,} groups, {state}"
        elif math.isfinite(error):
            # The share of the digits between 1 and the tolerance that are done.
            self._share = max(0.0, math.log(max(error, self._tol)) / math.log(self._tol))
        cells = "#" * int(_CELLS * self._share)
        line = f"gsot [{cells:<{_CELLS}}] {state}"[: shutil.get_terminal_size().columns - 1]
        self._write(f"\r{line:<{self._width}}")
        self._width = max(self._width, len(line))

    def close(self) -> None:
        self._write(f"\r{'':<{self._width}}\r")

    def _write(self, text: str) -> None:
        # A closed or absent stream must not cost the user their solve.
        with contextlib.suppress(AttributeError, OSError, ValueError):
            if self._forced or _is_watched():
                sys.stderr.write(text)
                sys.stderr.flush()
