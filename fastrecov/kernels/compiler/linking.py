"""Turns a kernel into machine code for the target, with private copies of those that it calls.

Numba optimises a callee again inside each caller, which can change its rounding, and then lets the
linker pick whichever copy the process met first. A process that compiled would get other bits than
one that loaded the cache.
"""

import copy
import functools
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba import config, version_info
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from fastrecov.kernels.compiler.target import current


@functools.cache
def _for_target(codegen: Any) -> Any:
    """Numba's code generator with a target machine of our own: the caller's code keeps Numba's."""
    options: dict[str, Any] = {"opt": config.OPT}  # type: ignore[attr-defined]
    codegen._customize_tm_options(options)
    target = binding.Target.from_triple(binding.get_process_triple())
    ours = copy.copy(codegen)
    ours._tm = target.create_target_machine(**(options | current()._asdict()))
    return ours


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """As Numba does, but that also builds a pass manager for each mere declaration."""
        if version_info.short < (0, 62):  # these share one
            return super()._optimize_functions(module)
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _KernelLibrary(_Library):
    def _optimize_final_module(self) -> None:
        for callee in self._final_module.functions:
            if callee.linkage.name == "linkonce_odr" and "fastrecov" in callee.name:
                callee.linkage = "internal"
        super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        """Numba's engine would make code for the exact CPU, so hand it ours as if from a cache."""
        code = self._compiled_object = self._codegen._tm.emit_object(self._final_module.clone())
        super()._finalize_final_module()
        self._compiled_object = code  # the engine has taken it


class _SubroutineLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Only its callers' copies of a subroutine ever run, so make no machine code of its own.

        That is a seventh of the first compile.
        """
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),
        ):
            for function in module.functions:
                if not function.is_declaration and function.linkage.name in (
                    "external",
                    "linkonce_odr",
                ):
                    function.linkage = linkage


class PrivateCallees(Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        kind = _SubroutineLibrary if self.state.flags.no_cpython_wrapper else _KernelLibrary
        self.state.library = kind(_for_target(self.state.targetctx.codegen()), func.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)
