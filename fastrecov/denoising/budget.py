"""Fitting a call into the working memory that `max_memory` allows."""

import math
from dataclasses import replace
from typing import Any

from fastrecov.denoising.method import Denoising
from fastrecov.denoising.pipeline.geometry import tile_geometry
from fastrecov.engine.method import Tiling


def within_budget(method: Denoising, y: Any, max_memory: int | None) -> Denoising:
    """`method` with tiles that take no more than half of `max_memory` bytes."""
    item, joint = method.layout.item_shape, method.tiling.core[0]
    if max_memory is None or not item or 0 in method.layout.shape:
        return method
    core, halo = tile_geometry(item, joint, y.dtype.kind == "c", method.effort, max_memory // 2)
    whole = all(n <= c for n, c in zip(item, core, strict=True))
    items = math.prod(core) // math.prod(item) if whole else 1
    return replace(method, tiling=Tiling((joint, *core), (0, *halo), items))
