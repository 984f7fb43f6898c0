"""Kernels and their arguments' types as text, so that a process can compile what it never calls.

A line reads ``filters.edges.take_rows(float32[2], int64)``, where ``[2]`` is a contiguous array
of two axes. `signatures.txt` lists those of the public calls. `make signatures` writes it, and it
is only a forecast: a kernel that it lacks is compiled at its first call.
"""

import ast
import functools
import importlib
from typing import Any

import numpy as np
from numba import from_dtype, types

from fastrecov.kernels.compiler.cache import KERNELS
from fastrecov.kernels.compiler.dispatcher import Kernel, Signature

LISTING = KERNELS / "signatures.txt"

_PACKAGE = "fastrecov.kernels."


def describe(kernel: Any, signature: Signature) -> str:
    return f"{_name(kernel.py_func)}({_describe_each(signature)})"


def _name(member: Any) -> str:
    """Short within the kernels' package, and in full elsewhere."""
    return f"{member.__module__}.{member.__name__}".removeprefix(_PACKAGE)


def _describe_each(kinds: Any) -> str:
    return ", ".join(map(_describe, kinds))


def _describe(kind: Any) -> str:
    if isinstance(kind, types.Array):
        traits = [str(kind.ndim)]
        traits += [] if kind.layout == "C" else [kind.layout]
        traits += [] if kind.mutable else ["readonly"]
        return f"{_describe(kind.dtype)}[{', '.join(traits)}]"
    if isinstance(kind, types.BaseNamedTuple):
        named: Any = kind
        return f"{_name(named.instance_class)}({_describe_each(named)})"
    if isinstance(kind, types.BaseTuple):
        return f"[{_describe_each(kind)}]"
    if isinstance(kind, types.Record):
        fields = (f'"{name}": {_describe(field)}' for name, field in kind.members)
        return f"{{{', '.join(fields)}}}"
    return "boolean" if kind == types.boolean else str(kind)


def parse(line: str) -> tuple[Kernel, Signature]:
    """The inverse of `describe`."""
    call: Any = ast.parse(line, mode="eval").body
    return _member(call.func), tuple(map(_parse, call.args))


def _member(node: Any) -> Any:
    module, _, name = ast.unparse(node).rpartition(".")
    whole = module if module.startswith("fastrecov.") else _PACKAGE + module
    return getattr(importlib.import_module(whole), name)


def _parse(node: Any) -> Any:
    if isinstance(node, ast.Subscript):
        ndim, *traits = ast.unparse(node.slice).strip("()").split(", ")
        layout: Any = next((trait for trait in traits if trait != "readonly"), "C")
        return types.Array(_parse(node.value), int(ndim), layout, "readonly" in traits)
    if isinstance(node, ast.Call):
        return types.BaseTuple.from_types(list(map(_parse, node.args)), _member(node.func))
    if isinstance(node, ast.List):
        return types.BaseTuple.from_types(list(map(_parse, node.elts)))
    if isinstance(node, ast.Dict):
        fields: Any = zip(node.keys, node.values, strict=True)
        return from_dtype(np.dtype([(name.value, ast.unparse(kind)) for name, kind in fields]))
    return getattr(types, node.id)


@functools.cache
def listed() -> dict[str, list[str]]:
    """The lines under each heading of `signatures.txt`, in the order of their first calls."""
    sections: dict[str, list[str]] = {}
    lines: list[str] = []
    for line in LISTING.read_text().splitlines() if LISTING.exists() else ():
        if line.startswith("["):
            lines = sections[line.strip("[]")] = []
        elif line and not line.startswith("#"):
            lines.append(line)
    return sections
