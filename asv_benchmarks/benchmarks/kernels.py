"""The three exported kernels."""

import numpy as np

import fastrecov

from .baselines import project_by_sorting
from .common import SMALL, seconds

ENTRIES = 70_000 if SMALL else 1_000_000


def gaussian(shape, dtype):
    real, imaginary = np.random.default_rng(0).normal(size=(2, *shape))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


class Kernels:
    params, param_names = ["float32", "complex128"], ["dtype"]

    def setup(self, dtype):
        self.z, self.out = gaussian((ENTRIES,), dtype), np.empty(ENTRIES, dtype)
        self.operator = fastrecov.ToeplitzOperator(gaussian((128, 128), dtype), 65)
        self.taps = gaussian((65, 65), dtype)
        self.time_soft_threshold(dtype)
        self.time_project_l1_ball(dtype)
        self.time_toeplitz_product_and_adjoint(dtype)

    def time_soft_threshold(self, dtype):
        fastrecov.soft_threshold(self.z, 1.0, out=self.out)

    def time_project_l1_ball(self, dtype):
        fastrecov.project_l1_ball(self.z, 0.1 * ENTRIES, out=self.out)

    def time_toeplitz_product_and_adjoint(self, dtype):
        self.operator.rmatvec(self.operator.matvec(self.taps))


def projection_speedup(dtype, share):
    """On a ball whose radius is that `share` of the vector's norm."""
    z = gaussian((ENTRIES,), dtype)
    radius = share * float(np.abs(z).sum(dtype=float))
    ours, theirs = fastrecov.project_l1_ball(z, radius), project_by_sorting(z, radius)
    np.testing.assert_allclose(ours, theirs, atol=1e-9)
    baseline = seconds(lambda: project_by_sorting(z, radius), 8)
    return baseline / seconds(lambda: fastrecov.project_l1_ball(z, radius), 8)


class Projection:
    def track_over_sorting(self):
        return min(
            projection_speedup(dtype, share)
            for dtype in ("float64", "complex128")
            for share in (0.001, 0.1, 0.5)
        )

    track_over_sorting.unit = "times"
    track_over_sorting.pretty_name = (
        "project_l1_ball on a million entries over NumPy's sort: the worst of real and complex, "
        "at three radii"
    )
    track_over_sorting.target = 5
