"""The Dask cluster, as a `Mapper`."""

import logging
import os
import pickle
import queue
import signal
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING, Any, Self

from threadpoolctl import threadpool_limits

from flagfall.errors import FlagfallError
from flagfall.study.sections.operations import DaskSettings

if TYPE_CHECKING:
    from distributed import Client, Future

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"), "1")
REUSE_MEMORY = {"MALLOC_MMAP_THRESHOLD_": 32 << 20, "MALLOC_TRIM_THRESHOLD_": 64 << 20}
"""Dask's own setting makes glibc map each array over 128 kB anew, which can make NumPy code several times slower."""
TASKS_IN_A_ROUND = 2
RUN_BY_WORKERS = (
    *("study", "store", "ingest", "geo", "panel", "market", "estimate", "policy", "inference"),
    *("hours", "carpool", "queues"),
)
"""The packages whose source must be the same on a worker."""


class Cluster:
    """Runs tasks on the configured scheduler, or on local processes that start when they are first needed."""

    def __init__(self, settings: DaskSettings) -> None:
        self.settings = settings
        self._client: Client | None = None
        self._cleanup = ExitStack()
        self._vetted: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()
        self._client = None

    def __call__(self, task: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], *, label: str) -> list[Any]:
        results = dict(self.as_completed(task, shared, items))
        return [results[index] for index in range(len(items))]

    def as_completed(
        self, task: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        """Yield each item's index and result as it finishes."""
        if not items or (not self.settings.scheduler and min(self._workers, len(items)) == 1):
            yield from ((index, _call(task, shared, item)) for index, item in enumerate(items))
            return
        import distributed

        client, batch = self.connect(), uuid.uuid4().hex
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # The data is a task, not a scatter, so the scheduler can make it again when its worker is lost.
            data = client.submit(pickle.loads, pickle.dumps(shared), key=f"shared-{batch}")
        pending = {
            client.submit(_call, task, data, item, key=(f"{task.__name__}-{batch}", index)): index
            for index, item in enumerate(items)
        }
        try:
            for future in self._finishing(client, list(pending)):
                yield pending.pop(future), future.result()
        except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
            raise FlagfallError(
                f"The Dask cluster gave up on a task: {error} Finished tasks are kept: check the cluster's memory and "
                "logs, then run again."
            ) from error
        finally:
            if pending and client.status == "running":
                client.cancel(list(pending))

    def in_rounds(self, task: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> Generator[Any]:
        """Yield the results, computing a few for each worker at a time, so that large ones cannot pile up there."""
        workers = len(self._vet_workers(self.connect())) if self.settings.scheduler else self._workers
        size = TASKS_IN_A_ROUND * max(workers, 1)
        for start in range(0, len(items), size):
            yield from (result for _, result in self.as_completed(task, shared, items[start : start + size]))

    def connect(self) -> "Client":
        if self._client is None:
            if self.settings.scheduler:
                self._client = self._remote(self.settings.scheduler)
            else:
                with _interrupt_deferred() if os.name == "posix" else nullcontext():
                    self._client = self._local()
        return self._client

    def _finishing(self, client: "Client", futures: Sequence["Future[Any]"]) -> Iterator["Future[Any]"]:
        """Yield futures as they finish, with a timeout: Dask waits for ever once all workers are gone or paused."""
        ended: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(ended.put)
        left, at_work = len(futures), time.monotonic()
        while left:
            try:
                finished = ended.get(timeout=1)
            except queue.Empty:
                finished = None
            workers = self._vet_workers(client)
            if finished is not None:
                left -= 1
                yield finished
            if finished is not None or any(map(_can_work, workers)):
                at_work = time.monotonic()
            elif time.monotonic() - at_work > self.settings.timeout_seconds:
                state, remedy = (
                    ("paused for lack of memory", "Give each more memory, or lower dask.workers")
                    if workers
                    else ("gone", "Look at the cluster's logs and start them again")
                )
                raise FlagfallError(
                    f"All Dask workers have been {state} for {self.settings.timeout_seconds:g} s "
                    f"(dask.timeout_seconds). Finished tasks are kept. {remedy}, then run again."
                )

    def _vet_workers(self, client: "Client") -> list[dict[str, Any]]:
        """Return the scheduler's workers, after checking that each new remote one runs our version of the code."""

        def version() -> str:  # nested, so that it travels by value to a worker that may lack it
            try:
                from flagfall import __version__, compiling

                return " ".join([__version__, *map(compiling.source_digest, packages)])
            except (ImportError, AttributeError):
                return ""

        packages = RUN_BY_WORKERS
        try:
            workers = client.scheduler_info(n_workers=-1)["workers"] if client.status == "running" else {}
            new = sorted(set(workers) - self._vetted) if self.settings.scheduler else []
            versions = client.run(version, workers=new, on_error="ignore") if new else {}
        except OSError:  # the scheduler is gone
            return []
        if others := [address for address, theirs in versions.items() if theirs != version()]:
            raise FlagfallError(
                f"The Dask worker at {others[0]} has another version of Flagfall, or none, so its answers could "
                "differ. Install this machine's version on every worker, start them again, then run again."
            )
        self._vetted |= set(versions)
        return list(workers.values())

    @property
    def _workers(self) -> int:
        from dask.system import cpu_count  # heeds the affinity and a container's quota

        return self.settings.workers or cpu_count()

    def _local(self) -> "Client":
        import dask
        from distributed import Client, LocalCluster

        quiet = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.limit": "1h"}
        self._cleanup.enter_context(dask.config.set({**quiet, "distributed.scheduler.http.routes": []}))
        spawning = "distributed.nanny.pre-spawn-environ"
        self._cleanup.enter_context(dask.config.set({spawning: dask.config.get(spawning) | REUSE_MEMORY}))
        cluster = LocalCluster(
            n_workers=self._workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            silence_logs=logging.CRITICAL,
            env=ONE_THREAD,
        )
        self._cleanup.enter_context(cluster)
        return self._cleanup.enter_context(Client(cluster, set_as_default=False))

    def _remote(self, address: str) -> "Client":
        from distributed import Client

        wait = self.settings.timeout_seconds
        try:
            client = self._cleanup.enter_context(Client(address, timeout=wait, set_as_default=False))
            client.wait_for_workers(1, timeout=wait)
        except (OSError, ValueError) as error:
            raise FlagfallError(
                f"No Dask scheduler with a worker answers at {address} ({error}). Start one, or leave out "
                "--scheduler and dask.scheduler to work on this machine."
            ) from error
        self._vet_workers(client)
        return client


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Defer Ctrl-C to the end of the block. Processes started in it never see one, and so print no traceback."""
    resource_tracker.ensure_running()  # starting it would unblock the signal
    caught: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, frame: caught.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
        if caught:
            signal.raise_signal(signal.SIGINT)


def _can_work(worker: dict[str, Any]) -> bool:
    """Whether a worker is making progress. A paused worker still finishes the task that it has begun."""
    return bool(worker["status"] == "running" or worker["metrics"].get("task_counts", {}).get("executing"))


def _call(task: Callable[[Any, Any], Any], shared: Any, item: Any) -> Any:
    with threadpool_limits(1):  # the order of a threaded sum would make answers depend on the worker
        return task(shared, item)
