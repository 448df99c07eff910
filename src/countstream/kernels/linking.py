"""A numba pipeline for functions that only compiled code calls.

numba optimises every function together with all that it calls, and makes machine code of it, so a routine five calls
deep is compiled six times. Here a routine is only linked, and the kernel at the top is optimised once. This reaches
into numba, so any version that it was not tried on gets numba's own pipeline, which takes longer to compile.
docs/performance.md has what it saves.
"""

import re
from functools import cache

import numba

OLDEST_KNOWN, NEWEST_KNOWN = (0, 61), (0, 68)  # versions of numba


@cache
def routine_pipeline() -> type | None:
    """For numba's option `pipeline_class`, where None stands for its own."""
    version = tuple(map(int, re.findall(r"\d+", numba.__version__)[:2]))
    return _link_only() if OLDEST_KNOWN <= version <= NEWEST_KNOWN else None


def _link_only() -> type:
    """Even the imports are in here, since another version of numba may lack them."""
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Unoptimised(JITCodeLibrary):  # type: ignore[misc]
        def _optimize_functions(self, module: object) -> None:
            module.data_layout = self._codegen._data_layout  # type: ignore[attr-defined]

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

    class LinkOnly(Compiler):  # type: ignore[misc]
        def __init__(self, *arguments: object) -> None:
            super().__init__(*arguments)
            self.state.flags.no_compile = True
            self.state.library = Unoptimised(self.state.targetctx.codegen(), "routine")

        def compile_extra(self, function: object) -> object:
            result = super().compile_extra(function)
            name = [function].copy  # numba knows compiled code by its entry point, which must be some built-in
            self.state.targetctx.insert_user_function(name, result.fndesc, [result.library])
            return result._replace(entry_point=name)

    return LinkOnly
