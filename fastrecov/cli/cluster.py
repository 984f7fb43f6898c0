"""Many files, or a Zarr store, on a Dask cluster whose workers see the same paths."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, as_completed, futures_of
from numpy.typing import NDArray

from fastrecov.cli.work import Advance, Finish, Outcome, Request, cause, denoise_file
from fastrecov.denoising.runner import Runner, Settings
from fastrecov.denoising.units import store
from fastrecov.files import atomic, formats
from fastrecov.noise.findings import Findings

_CONNECT_SECONDS = 10
_TASK_BYTES = 16 << 20


def _write_chunk(samples: NDArray[Any], out: Any, block_info: Any = None) -> NDArray[Any]:
    box = tuple(slice(*bounds) for bounds in block_info[0]["array-location"])
    converted = np.empty(samples.shape, out.dtype)
    store(np.asarray(samples), converted)
    out[box] = converted
    return np.empty((1,) * samples.ndim, bool)


class _StoreEngine:
    """Stands in for a `Runner`, from one Zarr array to another."""

    def __init__(self, client: Client) -> None:
        self._client, self._runner = client, Runner(1)

    def denoise(
        self, y: Any, settings: Settings, out: Any, progress: Callable[[int, int], None]
    ) -> tuple[Any, Findings]:
        noisy = da.from_array(
            y, _whole_chunks(y), name=False, asarray=False, meta=np.empty(0, y.dtype)
        )
        if settings.sigma is None:
            findings = self._runner.measure(noisy, settings)
            settings = replace(settings, sigma=findings.per_channel)
        else:
            job = settings.plan(y, 1)
            findings = Findings(job.known_noise())
            findings.records["sigma"] = job.sigma
        result, _ = self._runner.denoise(noisy, settings)
        chunks = result.rechunk(_whole_chunks(out))
        written = chunks.map_blocks(_write_chunk, out, chunks=(1,) * y.ndim, meta=np.empty(0, bool))
        futures = futures_of(self._client.persist(written))
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            progress(done, len(futures))
        return out, findings


def _whole_chunks(array: Any) -> Any:
    """Tasks of a useful size, no two of which share a chunk or a shard of the store."""
    stored = array.shards or array.chunks
    grown = da.core.normalize_chunks("auto", array.shape, _TASK_BYTES, array.dtype, stored)
    return tuple(-(-max(sizes) // n) * n for sizes, n in zip(grown, stored, strict=True))


def _on_worker(request: Request) -> Outcome:
    return denoise_file(request, Runner(1))  # the worker's own threads fill its cores


def run_on_cluster(
    requests: Sequence[Request], address: str, advance: Advance, finish: Finish
) -> None:
    """As `run_here`. Each file is one task, except that a store is spread over the workers."""
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"--scheduler {address} is not a Dask scheduler that answers: {error}"
        ) from None
    with client:
        tasks, stores = {}, []
        for request in requests:
            remote = replace(
                request, source=request.source.absolute(), target=request.target.absolute()
            )
            if atomic.is_store(request.source) and request.format is formats.ZARR:
                stores.append((request, remote))
            else:
                tasks[client.submit(_on_worker, remote, pure=False)] = request

        def report(request: Request, outcome: Outcome) -> None:
            finish(replace(outcome, source=request.source, target=request.target))

        for future in as_completed(list(tasks)):
            request = tasks.pop(future)
            try:
                outcome = future.result()
            except Exception as error:  # such as a file that keeps killing its worker
                outcome = Outcome(
                    request.source, request.target, "failed", error=cause(error, request.source)
                )
            future.release()  # or losing its worker would have the file done again
            advance(request.weight)
            report(request, outcome)
        atomic.discard_stale_drafts(request.target for request in requests)  # of lost workers
        for request, remote in stores:
            report(request, denoise_file(remote, _StoreEngine(client), None, advance))
