"""Speed and memory beside the peers, and the experiments of Ida et al. 2023.

Run it with `scripts/benchmark [--quick] [section ...]`. Tables go to standard output as Markdown,
and plots to output/.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable

import data
import long_tables
import paper
import serving
import sparse_plans
import targets
from reporting import OUTPUT, Scale, progress

SECTIONS: dict[str, Callable[[Scale], str]] = {
    "digits": targets.digits,
    "quadratic": targets.quadratic,
    "solvers": targets.solvers,
    "wide": targets.wide,
    "large": targets.large,
    "sparse": sparse_plans.sparse,
    "million": sparse_plans.million,
    "exact": sparse_plans.exact,
    "entries": sparse_plans.entries,
    "long": long_tables.linear,
    "narrow": long_tables.narrow,
    "samples": long_tables.samples,
    "streamed-fit": long_tables.streamed_fit,
    "threads": targets.threads,
    "groups": targets.groups,
    "stream": targets.stream,
    "new-rows": serving.new_rows,
    "one-row": serving.one_row,
    "periods": serving.periods,
    "screening": paper.screening,
    "gains": paper.gains,
    "from-zero": paper.from_zero,
    "bounds": paper.bounds,
}
NEED_REAL_DATA = {"digits", "quadratic", "wide", "narrow", "samples", "bounds"}
NEED_REAL_DATA |= {"sparse", "million", "exact", "entries"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="section", help=", ".join(SECTIONS))
    parser.add_argument("--quick", action="store_true", help="small problems and few settings")
    parser.add_argument("--cap", type=float, default=120, help="seconds before a call is stopped")
    parser.add_argument(
        "--release", help="a folder in which another release is installed, to race it"
    )
    arguments = parser.parse_args()
    scale = Scale(arguments.quick, arguments.cap, arguments.release)
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    OUTPUT.mkdir(exist_ok=True)
    for name in arguments.sections or SECTIONS:
        if name in NEED_REAL_DATA and not data.DATA.is_dir():
            progress(f"{name}: skipped, as {data.DATA} is absent; set GSOT_DATA")
            continue
        progress(f"section {name}")
        print(f"## {name}\n\n{SECTIONS[name](scale)}\n", flush=True)


if __name__ == "__main__":
    main()
