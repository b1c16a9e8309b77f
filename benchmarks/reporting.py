"""How the benchmarks show progress and results."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

T = TypeVar("T")
OUTPUT = Path(__file__).resolve().parents[1] / "output"
_STARTED = time.monotonic()


@dataclass(frozen=True)
class Scale:
    """How large a run is."""

    quick: bool
    cap: float
    release: str | None = None

    def pick(self, full: T, quick: T) -> T:
        return quick if self.quick else full


def progress(message: str) -> None:
    print(f"[{time.monotonic() - _STARTED:5.0f} s] {message}", file=sys.stderr, flush=True)


def score_each(
    score: Callable[[T], list[dict[str, Any]]],
    tasks: Sequence[T],
    tasks_a_process: int | None = None,
) -> pl.DataFrame:
    """The rows that `score` gives for the tasks, each on one thread of a process for each core."""
    os.environ.update(POLARS_MAX_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    rows = []
    with multiprocessing.get_context("spawn").Pool(maxtasksperchild=tasks_a_process) as pool:
        for done, scored in enumerate(pool.imap(score, tasks), 1):
            progress(f"{done}/{len(tasks)}")
            rows += scored
    return pl.DataFrame(rows, infer_schema_length=None)


def run_parts(parts: dict[str, Callable[[bool], str]], description: str | None) -> None:
    """Prints the part that the command line names, or all. Each is told whether to be quick."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="few tables, and few rows")
    parser.add_argument("part", nargs="?", choices=parts)
    arguments = parser.parse_args()
    for name in [arguments.part] if arguments.part else parts:
        print(f"## {name}\n\n{parts[name](arguments.quick)}\n", flush=True)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
