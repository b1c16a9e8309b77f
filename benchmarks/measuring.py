"""Timing one contender, in a process of its own so that its threads and memory are its own."""

from __future__ import annotations

import multiprocessing
import os
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from reporting import progress

THREADS = 2
_THREAD_VARIABLES = ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")

Work = Callable[[], Any]
Prepare = Callable[[], Work]
"""Loads the data, which is not timed, and returns the call that is. It must pickle."""


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak_bytes: int = 0
    result: Any = None
    capped: bool = False

    def __str__(self) -> str:
        shown = f"{self.seconds:.3g} s" if self.seconds >= 1 else f"{1e3 * self.seconds:.3g} ms"
        return f"> {shown}" if self.capped else shown

    @property
    def memory(self) -> str:
        return "" if self.capped else f"{self.peak_bytes / 2**30:.2f} GiB"


def ratio(slow: Timing, fast: Timing) -> str:
    """A time that hit its cap makes the ratio a bound."""
    if slow.capped and fast.capped:
        return "unknown"
    bound = "> " if slow.capped else "< " if fast.capped else ""
    return f"{bound}{slow.seconds / fast.seconds:.3g}×"


def total(timings: list[Timing]) -> Timing:
    return Timing(sum(t.seconds for t in timings), capped=any(t.capped for t in timings))


def _peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # `ru_maxrss` there would include the parent's peak
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # in bytes on macOS


def _serve(prepare: Prepare, pipe: Connection) -> None:
    warnings.simplefilter("ignore")
    work = prepare()
    pipe.send(None)
    while pipe.recv():
        started = time.perf_counter()
        result = work()
        pipe.send(Timing(time.perf_counter() - started, _peak_bytes(), result))


class Contender:
    def __init__(
        self, name: str, prepare: Prepare, threads: int = THREADS, package: str | None = None
    ) -> None:
        """`package` is a folder with another release of polars-gsot, to import in place of ours."""
        self._package = package
        self.name, self._prepare, self._threads = name, prepare, threads
        self._timings: list[Timing] = []

    def start(self) -> None:
        """Returns once it is ready: a contender that tunes itself must have the machine alone."""
        # Left to itself, OpenBLAS picks its best kernels.
        for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
            os.environ.pop(name, None)
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(self._threads)))
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(self._prepare, theirs), daemon=True)
        paths = sys.path.copy()  # a spawned process takes them over
        sys.path[:0] = filter(None, [self._package])
        self._process.start()
        sys.path[:] = paths
        theirs.close()
        self._pipe.recv()

    def run(self, cap: float, enough: float) -> None:
        """Times one more call, unless those so far have taken `enough` seconds."""
        if total(self._timings).seconds >= min(enough, cap):
            return
        self._pipe.send(True)
        if self._pipe.poll(cap):
            self._timings.append(self._pipe.recv())
        else:
            self._process.kill()
            self._timings.append(Timing(cap, capped=True))

    def finish(self) -> Timing:
        """The median call, with the peak memory of the first."""
        self._process.kill()
        self._process.join()
        middle = statistics.median_low(timing.seconds for timing in self._timings)
        timing = next(timing for timing in self._timings if timing.seconds == middle)
        progress(f"{self.name}: {timing}")
        peak = self._timings[0].peak_bytes
        return Timing(middle, peak, timing.result, timing.capped)


def race(*contenders: Contender, cap: float, rounds: int = 7, enough: float = 3) -> list[Timing]:
    """The contenders take turns, so that a busy spell of the machine slows them all."""
    for contender in contenders:
        contender.start()
    for _ in range(rounds):
        for contender in contenders:
            contender.run(cap, enough)
            time.sleep(0.1)  # for BLAS's threads to stop spinning
    return [contender.finish() for contender in contenders]
