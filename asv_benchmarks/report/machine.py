import contextlib
import platform
import re
from importlib import metadata
from pathlib import Path

from llvmlite import binding

from fastrecov.engine.cores import resolve_workers

PACKAGES = ["fastrecov", "numba", "numpy", "scipy", "pyfftw", "dask"]
PEERS = ["bm3d", "bm4d", "vapoursynth-bm3dcpu", "opencv-python-headless", "scikit-image"]


def describe():
    processor, versions = platform.processor(), [f"Python {platform.python_version()}"]
    with contextlib.suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    for package in PACKAGES + PEERS:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    features = binding.get_host_cpu_features()
    vectors = ", AVX-512" if features.get("avx512f") else ", AVX2" if features.get("avx2") else ""
    cores = f"{resolve_workers(None)} cores of {processor} ({binding.get_host_cpu_name()}{vectors})"
    return f"{cores}, {platform.system()}.\n\n{', '.join(versions)}."
