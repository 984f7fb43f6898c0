"""Many files, or a Zarr store, on a Dask cluster whose workers see the same paths."""

import queue
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, futures_of
from numpy.typing import NDArray

from fastrecov.batch.excerpt import BoxOnly
from fastrecov.batch.job import Listener, Outcome, Request, failure
from fastrecov.batch.views import Watched, extremes
from fastrecov.batch.work import process_file
from fastrecov.engine.casting import store
from fastrecov.engine.method import Method
from fastrecov.engine.run import Engine, Result
from fastrecov.files import atomic, formats
from fastrecov.files.document import FileError
from fastrecov.files.folders import is_store

_CONNECT_SECONDS, _QUIET_SECONDS = 10, 2
_TASK_BYTES = 16 << 20


def _corners(array: Any) -> list[tuple[slice, ...]]:
    """The first sample and the last."""
    return [(slice(0, 1),) * array.ndim, tuple(slice(n - 1, n) for n in array.shape)]


def _check_arrival(array: Any, seen: Any) -> None:
    """`seen` has a sample for each task: of the first and the last, what its worker read back."""
    ends = seen.flat[0], seen.flat[-1]
    for corner, sample in list(zip(_corners(array), ends, strict=True))[: seen.size]:
        if not np.array_equal(np.asarray(array[corner]).flat[0], sample, equal_nan=True):
            raise FileError("what the workers wrote is not here: they have to share its folder")


def _write_chunk(samples: NDArray[Any], out: Any, block_info: Any = None) -> NDArray[Any]:
    box = tuple(slice(*bounds) for bounds in block_info[0]["array-location"])
    converted = np.empty(samples.shape, out.dtype)
    store(np.asarray(samples), converted)
    out[box] = converted
    own = [
        corner
        for corner in _corners(out)
        if all(b.start <= c.start < b.stop for b, c in zip(box, corner, strict=True))
    ]
    return np.asarray(out[own[0]]) if own else np.zeros((1,) * samples.ndim, out.dtype)


def _whole_chunks(array: Any) -> Any:
    """Tasks of a useful size, no two of which share a chunk or a shard of the store."""
    stored = array.shards or array.chunks
    grown = da.core.normalize_chunks("auto", array.shape, _TASK_BYTES, array.dtype, stored)
    return tuple(-(-max(sizes) // n) * n for sizes, n in zip(grown, stored, strict=True))


@dataclass
class _Cluster:
    client: Client
    warn: Callable[[str], object]

    def completed(self, futures: list[Any]) -> Iterator[Any]:
        """Each future as it ends. Waiting for workers is no error: a cluster may grow on demand."""
        ended, had_workers = queue.SimpleQueue[Any](), True
        for future in futures:
            future.add_done_callback(ended.put)
        left = len(futures)
        while left:
            try:
                yield ended.get(timeout=_QUIET_SECONDS)
                left -= 1
            except queue.Empty:
                has_workers = bool(self.client.nthreads())
                if had_workers and not has_workers:
                    self.warn("the cluster has no workers: waiting for one to join")
                had_workers = has_workers

    def run(
        self, method: Method, y: Any, out: dict[str, Any], progress: Any, *, separate: bool
    ) -> Result:
        """As `Engine.run`, from one Zarr array to others."""
        meta = np.empty(0, y.dtype)
        noisy = da.from_array(y, _whole_chunks(y), name=False, asarray=False, meta=meta)
        lazy = Engine(1).run(method, noisy)
        stored = {name: array for name, array in out.items() if not isinstance(array, BoxOnly)}
        writes = [
            lazy.outputs[name]
            .rechunk(_whole_chunks(array))
            .map_blocks(_write_chunk, array, chunks=(1,) * y.ndim, meta=np.empty(0, array.dtype))
            for name, array in stored.items()
        ]
        boxes = {name: a.box for name, a in out.items() if isinstance(a, BoxOnly) and a.box}
        wanted = [lazy.measured, lazy.summaries, *(lazy.outputs[n][b] for n, b in boxes.items())]
        if isinstance(y, Watched):  # the workers read copies of it
            chunks = (*[1] * (y.ndim - 1), 3)
            wanted.append(noisy.map_blocks(extremes, chunks=chunks, meta=np.empty(0)))
        persisted = self.client.persist([*wanted, *writes])
        wanted, written = persisted[: len(wanted)], persisted[len(wanted) :]
        futures = futures_of(written)
        for done, future in enumerate(self.completed(futures), 1):
            future.result()
            progress(done, len(futures))
        for array, seen in zip(
            stored.values(), self.client.compute(written, sync=True), strict=True
        ):
            _check_arrival(array, seen)
        measured, summaries, *parts = self.client.compute(wanted, sync=True)
        if isinstance(y, Watched):
            y.note(parts.pop())
        for (name, box), part in zip(boxes.items(), parts, strict=True):
            out[name][box] = part
        return Result(out, measured, summaries)


def _is_spread(request: Request) -> bool:
    """Only a store can be written by many workers at once."""
    error_format = formats.format_of(request.error_map) if request.error_map else formats.ZARR
    return is_store(request.source) and request.format is error_format is formats.ZARR


def _on_worker(request: Request) -> Outcome:
    return process_file(request, Engine(1))  # the worker's own threads fill its cores


def run_on_cluster(requests: Sequence[Request], address: str, listener: Listener) -> None:
    """As `run_here`. Each file is one task, except that a store is spread over the workers."""
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ValueError(f"{address} is not a Dask scheduler that answers: {error}") from None

    def finish(request: Request, outcome: Outcome) -> None:
        outcome.source, outcome.target = request.source, request.target  # as the user spelled them
        outcome.error_map = outcome.error_map and request.error_map
        listener.finish(outcome)

    with client:
        cluster, tasks, stores = _Cluster(client, listener.warn), {}, []
        for request in requests:
            if _is_spread(request):
                stores.append(request)
            else:
                tasks[client.submit(_on_worker, request.absolute(), pure=False)] = request
        for future in cluster.completed(list(tasks)):
            request = tasks.pop(future)
            try:
                outcome = future.result()
            except Exception as error:  # such as a file that keeps killing its worker
                outcome = failure(request.source, request.target, error, request.job.spell)
            future.release()  # or losing its worker would have the file done again
            listener.advance(request.weight)
            finish(request, outcome)
        atomic.discard_stale_drafts(request.target for request in requests)  # of lost workers
        for request in stores:
            finish(request, process_file(request.absolute(), cluster, None, listener.advance))
