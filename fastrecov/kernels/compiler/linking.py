"""Gives each kernel private copies of the kernels that it calls.

Numba optimises a callee again inside each caller, which can change its rounding, and then lets the
linker pick whichever copy the process met first. A process that compiled would get other bits than
one that loaded the cache.
"""

from collections.abc import Callable
from typing import Any

from numba.core.compiler import Compiler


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

        library._optimize_final_module = hide_callees_and_optimise
        return super().compile_extra(func)
