"""Gain against time, for every effort and peer on every case."""

from functools import partial
from typing import NamedTuple

import numpy as np

import fastrecov
from asv_benchmarks.benchmarks import cases, peers
from asv_benchmarks.benchmarks.common import in_turns
from asv_benchmarks.benchmarks.denoising import EFFORTS
from asv_benchmarks.report import pictures
from asv_benchmarks.report.pages import PERFORMANCE, README, figure, replace_block, table

BM3D = "bm3d package"
GROUPS = {
    "Lattice, hologram, seismic section": ["lattice", "hologram", "seismic section"],
    "Photographs": ["brick", "camera", "coins"],
    "Colour photograph": ["astronaut (colour)"],
    "Volume": ["seismic cube (3-D)"],
    "Real signals": ["note (1-D)", "steps (1-D)"],
    "Complex signal": ["NMR decay (complex)"],
}


class Result(NamedTuple):
    gain: float  # dB
    time: float  # µs a sample


def measure(case):
    calls = {e: partial(fastrecov.denoise, case.noisy, case.sigma, effort=e) for e in EFFORTS}
    scored = {effort: (case.gain(call()), call) for effort, call in calls.items()}
    for peer in peers.PEERS:
        try:
            if best := peers.best_setting(peer, case):
                scored[peer] = best
        except NotImplementedError as missing:
            print(f"skipped {peer}: {missing}")
    times = in_turns([call for _, call in scored.values()], 2)
    return {
        method: Result(gain, time / case.noisy.size * 1e6)
        for (method, (gain, _)), time in zip(scored.items(), times, strict=True)
    }


def _mean(results):
    return {method: Result(*np.mean([r[method] for r in results], axis=0)) for method in results[0]}


def _case_row(name, results):
    peer = max((method for method in results if method not in EFFORTS), key=results.get)
    theirs, ours = results[peer], results["standard"]
    beaten = [effort for effort in EFFORTS if results[effort].gain < theirs.gain]
    return [
        name,
        *(f"{results[effort].gain:.2f}" for effort in EFFORTS),
        f"{theirs.gain:.2f}, {peer}".replace("*", "\\*"),
        f"{figure(theirs.time / ours.time)}×",
        "**all**" if beaten == EFFORTS else ", ".join(beaten) or "none",
    ]


def _headline(groups):
    def cell(results, effort):
        ours, theirs = results[effort], results[BM3D]
        lead = f"{ours.gain - theirs.gain:+.1f}".replace("-", "−")
        return f"{lead} dB, {theirs.time / ours.time:.0f}× as fast"

    rows = [[name, *(cell(r, e) for e in EFFORTS)] for name, r in groups.items() if BM3D in r]
    return table(["Against BM3D", *(f"`{effort}`" for effort in EFFORTS)], rows)


def write():
    results = {name: measure(cases.load(name)) for name in cases.CLEAN}
    header = ["Case", *EFFORTS, "Best peer", "Its time over standard's", "Efforts that it beats"]
    replace_block(PERFORMANCE, "quality", table(header, map(_case_row, results, results.values())))
    groups = {title: _mean([results[name] for name in names]) for title, names in GROUPS.items()}
    pictures.quality_against_time(groups)
    if BM3D in results["lattice"]:
        replace_block(README, "headline", _headline(groups))
