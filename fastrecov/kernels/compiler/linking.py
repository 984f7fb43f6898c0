"""Gives each kernel private copies of the kernels that it calls.

Numba optimises a callee again inside each caller, which can change its rounding, and then lets the
linker pick whichever copy the process met first. A process that compiled would get other bits than
one that loaded the cache.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba.core.compiler import Compiler


def _keep_for_callers(library: Any) -> None:
    """Only its callers' copies of a subroutine ever run, so make no machine code of its own.

    That is a seventh of the first compile.
    """
    library._shared_module = library._final_module.clone()
    for module, linkage in (
        (library._shared_module, "linkonce_odr"),
        (library._final_module, "available_externally"),
    ):
        for function in module.functions:
            if not function.is_declaration and function.linkage.name in (
                "external",
                "linkonce_odr",
            ):
                function.linkage = linkage


class PrivateCallees(Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(func.__name__)
        library.enable_object_caching()
        optimise = library._optimize_final_module

        def hide_callees_and_optimise() -> None:
            for callee in library._final_module.functions:
                if callee.linkage.name == "linkonce_odr" and "fastrecov" in callee.name:
                    callee.linkage = "internal"
            optimise()

        is_subroutine = self.state.flags.no_cpython_wrapper
        library._optimize_final_module = (
            partial(_keep_for_callers, library) if is_subroutine else hide_callees_and_optimise
        )
        return super().compile_extra(func)
