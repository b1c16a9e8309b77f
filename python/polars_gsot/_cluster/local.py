"""A Dask cluster on this machine, and what its workers have for a solve."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from contextlib import ExitStack
from typing import Any

import dask
import polars as pl
from distributed import Client, LocalCluster, Nanny, Scheduler, Worker, get_worker

from polars_gsot import _native

_THREADS = "POLARS_MAX_THREADS"


def local_cluster(workers: int = 2, **settings: Any) -> LocalCluster:
    """A cluster on this machine, whose workers run one task each on their share of its cores.

    It listens on the loopback address only, and serves no web pages unless `dashboard_address` is
    given. The `settings` are those of `distributed.LocalCluster`.

    Examples:
        >>> from distributed import Client
        >>> with local_cluster(workers=1) as cluster, Client(cluster) as client:
        ...     client.submit(sum, [1, 2]).result()
        3
    """
    workers = settings.pop("n_workers", workers)
    # Both thread counts are settled here, before any worker's share stands in the environment.
    threads = max(1, min(pl.thread_pool_size(), _native.threads()) // max(1, workers))
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, **settings}
    if settings.get("processes", True):
        settings["env"] = {_THREADS: str(threads)} | settings.get("env", {})
        settings.setdefault("worker_class", _Nanny)
    else:
        # Dask's own protocol for threads cannot take a host.
        settings = {"protocol": "tcp", "worker_class": _Worker, **settings}
    return _Cluster(n_workers=workers, **settings)


class _WithoutPages:
    """Dask serves pages from every scheduler and worker, even if no dashboard was asked for."""

    def start_http_server(
        self, routes: Any, dashboard_address: Any, *rest: Any, **more: Any
    ) -> None:
        if dashboard_address is not None:
            super().start_http_server(routes, dashboard_address, *rest, **more)  # type: ignore[misc]


class _Scheduler(_WithoutPages, Scheduler):
    pass


class _Worker(_WithoutPages, Worker):
    pass


class _Cluster(LocalCluster):
    def __init__(self, **settings: Any) -> None:
        self._config = ExitStack()
        super().__init__(**settings)  # type: ignore[no-untyped-call]
        # Dask would close a nanny whose worker is not back soon, and tasks would wait for ever.
        patience = {"distributed.deploy.lost-worker-timeout": "1h"}
        self._config.enter_context(dask.config.set(patience))

    @property
    def scheduler_spec(self) -> dict[str, Any]:
        return self._scheduler_spec | {"cls": _Scheduler}

    @scheduler_spec.setter
    def scheduler_spec(self, spec: dict[str, Any]) -> None:
        self._scheduler_spec = spec

    def close(self, timeout: float | None = None) -> Any:
        self._config.close()
        return super().close(timeout)


class _Nanny(Nanny):
    """Polars reads its thread count when a script imports it, which is before Dask sets `env`."""

    _starting = 0
    _usual: str | None = None

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        settings["worker_class"] = _Worker
        super().__init__(*arguments, **settings)

    async def instantiate(self) -> Any:
        if _Nanny._starting == 0:
            _Nanny._usual = os.environ.get(_THREADS)
        _Nanny._starting += 1
        os.environ[_THREADS] = self.env[_THREADS]
        try:
            return await super().instantiate()
        finally:
            _Nanny._starting -= 1
            if _Nanny._starting == 0:
                del os.environ[_THREADS]
                os.environ.update({} if _Nanny._usual is None else {_THREADS: _Nanny._usual})


def memory_for_a_task() -> int | None:
    """Half of this worker's memory, shared among the tasks that it runs at once."""
    worker = get_worker()
    limit = worker.memory_manager.memory_limit
    return limit // (2 * worker.state.nthreads) if limit else None


def warn_of_crowding(client: Client) -> None:
    """Each worker's Polars takes every core unless it is told otherwise before it starts."""
    workers = client.run(
        lambda: (os.getpid(), pl.thread_pool_size(), os.cpu_count() or 1), on_error="ignore"
    )
    pools = {(address.rpartition(":")[0], *facts) for address, facts in workers.items()}
    threads: Counter[str] = Counter()
    for host, _, size, _ in pools:
        threads[host] += size
    if any(size > 1 and threads[host] > max(cores, size) for host, _, size, cores in pools):
        warnings.warn(
            "the workers of one machine have more Polars threads than it has cores; start them "
            "with POLARS_MAX_THREADS set to their share, as polars_gsot.dask.local_cluster does",
            stacklevel=3,
        )
