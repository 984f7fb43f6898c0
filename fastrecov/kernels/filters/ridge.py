"""Filters whose taps sit at matched shifts, fitted by ridge regression against a pilot.

Each patch of a group is estimated as a combination, with weights that sum to 1, of all the
group's noisy patches. With X the pilot's centred patches and μ the ridge, what that removes is
μ (XXᵀ + μI)⁻¹ times the centred noisy patches (NL-Ridge; Herbreteau and Kervrann, 2022).
"""

from typing import NamedTuple

from fastrecov.kernels.compiler.jit import lane_kernel, lane_subroutine
from fastrecov.kernels.lanes.algebra import invert, multiply
from fastrecov.kernels.lanes.vector import (
    LANES,
    Floats,
    Offsets,
    accumulate,
    accumulate_halves,
    broadcast,
    load,
    load_halves,
    splat,
    store,
    transpose,
)

_JITTER = 1e-6  # of the trace: keeps a float32 Gram matrix positive definite at any dynamic range


class RidgePlan(NamedTuple):
    runs: Offsets  # a patch is runs of 8 samples; where each starts, from the patch's corner
    taper: Floats  # (samples,)
    identity: Floats  # (group, group)
    patch_rows: Offsets  # 0, samples, ..., 15 * samples


@lane_subroutine
def _gather_centred(plan: RidgePlan, plane: Floats, corners: Offsets, patches: Floats) -> None:
    samples = plan.taper.size
    for index in range(samples // LANES):
        first, second, mean = plan.runs[2 * index], plan.runs[2 * index + 1], splat(0.0)
        for member in range(corners.size):
            values = load_halves(plane, corners[member] + first, corners[member] + second)
            store(patches, member * samples + index * LANES, values)
            mean += values
        mean *= -1.0 / corners.size
        for member in range(corners.size):
            accumulate(patches, member * samples + index * LANES, mean)


@lane_subroutine
def _fit(
    plan: RidgePlan, ridge: float, patches: Floats, size: int, transposed: Floats, matrix: Floats
) -> float:
    """Leave in `matrix` a multiple of μ (XXᵀ + μI)⁻¹, and return the factor that it lacks."""
    samples = plan.taper.size
    for member in range(0, size, LANES):
        for sample in range(0, samples, LANES):
            shift, at = member * samples + sample, sample * size + member
            transpose(patches, plan.patch_rows, shift, transposed, at, size)
    multiply(patches, transposed, matrix, size, samples, size)
    trace = 0.0
    for member in range(size):
        trace += matrix[member * (size + 1)]
    diagonal = ridge + _JITTER * trace
    scale = 1.0 / (trace + diagonal)
    for at in range(0, size * size, LANES):
        store(matrix, at, (load(matrix, at) + diagonal * load(plan.identity, at)) * scale)
    invert(matrix, size, plan.identity)
    return ridge * scale


@lane_subroutine
def _trust(plan: RidgePlan, matrix: Floats, factor: float, size: int, weights: Floats) -> None:
    """Weigh each patch's estimate by 1 / ‖its filter‖², the inverse of the noise it lets by."""
    for first in range(0, size, LANES):
        passed = splat(1.0 / size)
        for row in range(size):
            at = row * size + first
            taps = load(plan.identity, at) - factor * load(matrix, at)
            passed += taps * taps
        store(weights, first, 1.0 / passed)


@lane_kernel
def filter_groups(
    plan: RidgePlan,
    ridge: float,
    groups: Offsets,
    data: Floats,
    pilot: Floats,
    noise: Floats,
    coverage: Floats,
    work: Floats,
) -> None:
    """Add each patch's weighted, tapered residual to `noise`, and its weight to its corner."""
    patches, product, matrix, weights = work[0], work[1], work[2], work[3]
    samples, size = plan.taper.size, groups.shape[1]
    for group in range(groups.shape[0]):
        corners = groups[group]
        _gather_centred(plan, pilot, corners, patches)
        factor = _fit(plan, ridge, patches, size, product, matrix)
        _trust(plan, matrix, factor, size, weights)
        _gather_centred(plan, data, corners, patches)
        multiply(matrix, patches, product, size, size, samples)
        for member in range(size):
            coverage[corners[member]] += weights[member]
        for index in range(samples // LANES):
            first, second = plan.runs[2 * index], plan.runs[2 * index + 1]
            taper = factor * load(plan.taper, index * LANES)
            for member in range(size):
                removed = load(product, member * samples + index * LANES)
                removed *= taper * broadcast(weights, member)
                accumulate_halves(noise, corners[member] + first, corners[member] + second, removed)


@lane_kernel
def normalise(
    noise: Floats, coverage: Floats, rows: Offsets, width: int, samples: Offsets, taper: Floats
) -> None:
    """Divide `noise` by the tapered weights of the patches over each sample."""
    for row in rows:
        for at in range(row, row + width, 2 * LANES):
            left = right = splat(1e-20)
            for sample in range(samples.size):
                weight, corner = broadcast(taper, sample), at - samples[sample]
                left += weight * load(coverage, corner)
                right += weight * load(coverage, corner + LANES)
            store(noise, at, load(noise, at) / left)
            store(noise, at + LANES, load(noise, at + LANES) / right)
