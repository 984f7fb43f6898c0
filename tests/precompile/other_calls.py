"""Warms up, and then calls the library on other data than `warmup` does. Prints what it saw."""

import importlib
import inspect
import json
import pkgutil
import re
import sys
import warnings

import numpy as np

import fastrecov
from fastrecov.kernels.compiler.dispatcher import Kernel
from fastrecov.precompile.listing import used
from tests.cli.helpers import counts, fringes


def frozen(array):
    array.flags.writeable = False
    return array


def of_denoise():
    shapes = [((700,), "f8"), ((90, 70, 3), "u1"), ((60, 50), "c16"), ((20, 22, 24), ">u2")]
    for shape, dtype in shapes:
        fastrecov.denoise(frozen(fringes(shape, dtype)))
    fastrecov.denoise(np.asfortranarray(fringes(dtype="f4")), effort="fast")
    fastrecov.denoise(np.where(fringes() > 180, np.nan, fringes()), effort="best")
    fastrecov.denoise(counts() + np.roll(counts(), 1), repair=True, return_error=True)
    fastrecov.denoise(fringes((40, 256)), axes=1)
    fastrecov.denoise(np.exp(np.arange(3000) * (0.4j - 1e-3)) + fringes((3000,)) / 1e3)
    fastrecov.denoise(np.stack([counts(seed=seed) for seed in range(6)]))
    for dtype in "f2", "f4", "i4", "c8":
        holed = fringes((6, 40, 44), dtype)
        fastrecov.denoise(np.ma.masked_greater(holed, 190) if dtype != "c8" else holed, repair=True)
    fastrecov.estimate_noise(counts(), counts(seed=1))


def of_the_rest():
    fastrecov.fit_filter(fringes((300,)), 100, lam=1e3)
    fastrecov.fit_filter(fringes((40,)), 8, lam=1.0, fit="sqrt")
    fastrecov.fit_filter(fringes((100, 100)), 2, rho=1, solver="accelerated")
    fastrecov.recover(fringes((20, 24), "c8"), mode="overlap")
    fastrecov.recover(fringes((40,)), 8, mode="causal")
    fastrecov.project_l1_ball(frozen(fringes((9, 9), "f4")), 1, axis=0)
    fastrecov.soft_threshold(frozen(fringes((9, 9), "c8")), np.ones(9))
    fastrecov.find_harmonics(fringes((40, 50), "f4"))
    fastrecov.combine(np.stack([counts(seed=seed) for seed in range(3)]))
    for latency in 0, 100, 3000:
        fastrecov.StreamDenoiser(latency=latency).push(fringes((9000, 3)))


def unreached(packages, leaving_out):
    """The kernels that these packages name in their source, and that nothing has called."""
    for package in packages:
        path = importlib.import_module(f"fastrecov.{package}").__path__
        for found in pkgutil.walk_packages(path, f"fastrecov.{package}."):
            if found.name in leaving_out:
                continue
            module = importlib.import_module(found.name)
            for owner, name in set(re.findall(r"(?:(\w+)\.)?(\w+)", inspect.getsource(module))):
                home = vars(module).get(owner) if owner else module
                value = vars(home).get(name) if inspect.ismodule(home) else None
                if isinstance(value, Kernel) and not value.signatures:
                    yield f"{found.name}: {name}"


def stage(everything, calls, packages, leaving_out=()):
    fastrecov.warmup(everything)
    warmed, cold = used(), list(unreached(packages, leaving_out))
    calls()
    return {"warmed": warmed, "missed": used()[len(warmed) :], "unreached": cold}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seen = {
        "denoise": stage(
            False, of_denoise, ["denoising", "noise", "artefacts"], ["fastrecov.artefacts.streams"]
        ),
        "all": stage(
            True, of_the_rest, ["artefacts", "streaming", "recovery", "solvers", "harmonics"]
        ),
    }
    json.dump(seen, sys.stdout)
