"""The instruction set that kernels are compiled for, and the settings that change their code.

Numba compiles for the exact CPU. Kernels are compiled for the highest level of the x86-64 psABI
that the CPU has, so that one compiled file serves every CPU of that level.
"""

import functools
import platform
import sys
from typing import Any, NamedTuple

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.core.codegen import get_host_cpu_features

_config: Any = numba.config

# What each level adds to the one before, by LLVM's names.
_LEVELS = {
    "x86-64": "sse2",
    "x86-64-v2": "cx16 popcnt sahf sse3 sse4.1 sse4.2 ssse3",
    "x86-64-v3": "avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave",
    "x86-64-v4": "avx512bw avx512cd avx512dq avx512f avx512vl",
}
_WIDEST = "x86-64-v4"

_SETTINGS = (
    "DEBUGINFO_DEFAULT",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "EXTEND_VARIABLE_LIFETIMES",
    "LLVM_REFPRUNE_FLAGS",
    "LLVM_REFPRUNE_PASS",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)


class Target(NamedTuple):
    """A CPU and its features, as LLVM takes them."""

    cpu: str
    features: str

    @property
    def has_avx512(self) -> bool:
        return self.cpu == _WIDEST or "+avx512f" in self.features


def choose(cpu: str, features: str) -> Target:
    """The level for an x86-64 CPU that Numba describes so. A level as `cpu` is an upper limit.

    With no features to go by, the CPU is taken at its name.
    """
    present = {feature[1:] for feature in features.split(",") if feature.startswith("+")}
    chosen = None if features else cpu
    for level, needed in _LEVELS.items():
        if not present.issuperset(needed.split()):
            break
        chosen = level
        if level == cpu:
            break
    if chosen is None:
        return Target(cpu, features)
    # LLVM would otherwise vectorise loops at half the width of this level's registers.
    return Target(chosen, "-prefer-256-bit" if chosen == _WIDEST else "")


@functools.cache
def current() -> Target:
    """That of this process. `NUMBA_CPU_NAME` and `NUMBA_CPU_FEATURES` stand in for the CPU."""
    cpu = binding.get_host_cpu_name() if _config.CPU_NAME is None else _config.CPU_NAME
    features = get_host_cpu_features() if _config.CPU_FEATURES is None else _config.CPU_FEATURES
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    return choose(cpu, features) if is_x86 else Target(cpu, features)


def settings() -> tuple[object, ...]:
    """All that decides a kernel's machine code, besides its source and its arguments' types."""
    versions = numba.__version__, llvmlite.__version__, np.__version__.partition(".")[0]
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    options = [str(getattr(_config, name, None)) for name in _SETTINGS]
    checked = bool(_config.BOUNDSCHECK)
    return binding.get_process_triple(), *current(), *versions, *python, *options, checked
