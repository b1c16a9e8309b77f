"""Lists a call's options in its docstring, since `**options` hides them from `help`."""

import inspect
import textwrap
from collections.abc import Callable
from typing import TypeVar

_Call = TypeVar("_Call", bound=Callable[..., object])

MEANINGS = {
    "strength": 'How far rows move, from 0 to 1, or "auto".',
    "class_shares": '"auto", "source", "estimate", or a dict of each label\'s share of the target.',
    "target_label": "The target's labels, with null where they are unknown.",
    "ordered": "Whether the rows of both tables are consecutive readings, in their order.",
    "weight": "The source rows' weights.",
    "target_weight": "The target rows' weights.",
    "missing": 'For nulls and NaN: "raise", "skip" the row, or "keep" the row and its gaps.',
    "on_error": '"raise", or "null" to give nulls to a group that cannot be solved.',
    "outcome": 'Whether the label holds "classes" or is "numeric", or "auto".',
    "standardize": 'Whether columns are compared in their standard deviations, or "auto".',
    "unmatched": 'The share of the rows that go without a partner, or "auto".',
    "match_values": 'Whether each moved column takes the target\'s distribution, or "auto".',
    "max_rows": 'The most rows of each table or batch in a solve; None is all, and "auto" samples.',
    "entries": "About how many entries the plan has for each row of the longer table.",
    "smoothness": "The quadratic penalty; larger makes the plan denser. Giving this, gamma, "
    'group_sparsity or mapping turns off every "auto" that you do not name.',
    "group_sparsity": "The group penalty; larger makes a target row draw on fewer classes.",
    "gamma": "With rho, the two penalties as Ida et al. give them.",
    "rho": "The group penalty's part of gamma, from 0 to below 1.",
    "mapping": 'How the plan moves a row: "blend", "barycentric" or "residual".',
    "metric": '"sqeuclidean", "euclidean", "cosine" or "manhattan".',
    "cost_scale": 'What the cost is divided by: "spread", "max" or a number.',
    "solver": '"auto", "newton" or "lbfgs".',
    "screening": 'The bounds that "lbfgs" uses: "both", "upper" or "none".',
    "tol": "The tolerance of the certificate, 1e-4 by default.",
    "max_iter": "The most iterations of a solve.",
    "strict": "False returns a plan even without its certificate.",
    "memory_limit": "The most bytes for one solve.",
    "progress": "Whether to show a progress bar; by default, after a second in a terminal.",
}


def listing(kind: type, *left_out: str) -> Callable[[_Call], _Call]:
    """Adds the options of a `TypedDict` to a docstring, before its examples."""

    def add(call: _Call) -> _Call:
        lines = (
            textwrap.fill(
                f"{name}: {meaning}", 88, initial_indent=" " * 4, subsequent_indent=" " * 8
            )
            for name, meaning in MEANINGS.items()
            if name in kind.__annotations__ and name not in left_out
        )
        text, heading, examples = inspect.cleandoc(call.__doc__ or "").partition("Examples:")
        call.__doc__ = "\n".join([f"{text}Options:", *lines, "", heading + examples])
        return call

    return add
