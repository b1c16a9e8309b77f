"""How the benchmarks show progress and results."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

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


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
