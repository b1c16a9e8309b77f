"""Refusing to work where Polars would hang: in the fork of a process in which it has run."""

import os
import re
from pathlib import Path

_has_run = False
_is_stranded = False


def require_threads() -> None:
    global _has_run
    if _is_stranded:
        raise RuntimeError(
            "this process was forked after Polars had started its threads, which a fork does not "
            'copy, so it would hang; use multiprocessing.get_context("spawn"), or joblib'
        )
    _has_run = True


def _before_fork() -> None:
    global _has_run
    try:
        names = [task.read_text() for task in Path("/proc/self/task").glob("*/comm")]
    except OSError:
        return
    _has_run |= any(re.match(r"polars-\d|async-executor", name) for name in names)


def _in_child() -> None:
    global _is_stranded
    _is_stranded = _has_run


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)
