"""Making an interrupted query end in `KeyboardInterrupt`. The native module calls this."""

from polars.exceptions import ComputeError


def let_signal_overtake_error() -> None:
    """Gives `ComputeError` a constructor that does what its own does, but in Python.

    A plugin can stop a query only by failing. Polars then raises `ComputeError` with Ctrl-C still
    pending, so `except KeyboardInterrupt` would miss it, and it would strike in the next handler.
    Python runs pending signal handlers on entering any function, so with this constructor the
    `KeyboardInterrupt` is raised once, in the error's place.
    """

    def construct(self: ComputeError, *arguments: object) -> None:
        super(ComputeError, self).__init__(*arguments)

    if "__init__" not in vars(ComputeError):
        ComputeError.__init__ = construct  # type: ignore[method-assign, assignment]
