"""numba pipelines that link and optimise a kernel once, together with all the routines that it calls.

numba links every function with all that it calls, optimises the whole and makes machine code of it, so a routine five
calls deep is compiled six times. Here a routine only notes what it calls. This uses numba's internals, so a version
that it was not tried on gets numba's own pipeline, which takes several times as long to compile.
"""

import re
from functools import cache
from graphlib import TopologicalSorter
from typing import NamedTuple

import numba
from numba.core.dispatcher import Dispatcher
from numba.types import unliteral

OLDEST_KNOWN, NEWEST_KNOWN = (0, 61), (0, 68)  # The pipelines have been tried on this range of numba versions.
SEPARATE_ROUNDS_FROM = (0, 62)  # From this one on, each round of optimisation can be run by itself.


class Pipelines(NamedTuple):
    """Values for numba's option `pipeline_class`, where None stands for numba's own pipeline."""

    routine: type | None
    rare: type | None
    kernel: type | None


@cache
def pipelines() -> Pipelines:
    return _linking_once() if _is_known() else Pipelines(None, None, None)


def share_between_constants(routine: Dispatcher) -> None:
    """Keep numba from compiling the routine anew for each literal constant that it is called with."""
    if _is_known():
        find = routine.get_call_template
        vars(routine)["get_call_template"] = lambda types, keywords: find(tuple(map(unliteral, types)), keywords)


def _is_known() -> bool:
    return OLDEST_KNOWN <= _version() <= NEWEST_KNOWN


def _version() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", numba.__version__)[:2]))


def _linking_once() -> Pipelines:
    """Define the pipelines. Their imports are in here too, since an unknown version of numba may lack them."""
    from llvmlite.ir import Module
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class RoutineLibrary(JITCodeLibrary):  # type: ignore[misc]
        attributes: tuple[str, ...] = ()  # LLVM gets these for the routine.

        def add_ir_module(self, module: Module) -> None:
            for function in module.functions:
                for attribute in () if function.is_declaration else self.attributes:
                    function.attributes.add(attribute)
            super().add_ir_module(module)

        def _optimize_functions(self, module: object) -> None:
            module.data_layout = self._codegen._data_layout  # type: ignore[attr-defined]

        def finalize(self) -> None:
            self._finalized = True

    class KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
        counts_references = True
        _linking_libraries: list[JITCodeLibrary]

        def finalize(self) -> None:
            """Callers are linked before what they call, since the linker drops a function that nobody calls yet."""
            callees, waiting = {self: self._linking_libraries}, list(self._linking_libraries)
            for library in waiting:
                if isinstance(library, RoutineLibrary) and library not in callees:
                    callees[library] = library._linking_libraries
                    waiting += library._linking_libraries
            self._linking_libraries = list(TopologicalSorter(callees).static_order())[-2::-1]
            super().finalize()

        def _optimize_final_module(self) -> None:
            """Skip numba's first round of optimisation if it can, since that only prunes reference counting."""
            if self.counts_references or _version() < SEPARATE_ROUNDS_FROM:
                super()._optimize_final_module()
            else:
                passes, builder = self._codegen._module_pass_manager()
                passes.run(self._final_module, builder)

    class RoutineCompiler(Compiler):  # type: ignore[misc]
        attributes: tuple[str, ...] = ()

        def __init__(self, *arguments: object) -> None:
            super().__init__(*arguments)
            self.state.flags.no_compile = True
            self.state.library = RoutineLibrary(self.state.targetctx.codegen(), "routine")
            self.state.library.attributes = self.attributes

        def compile_extra(self, function: object) -> object:
            result = super().compile_extra(function)
            # numba knows compiled code by its entry point. A routine has none, so any unique built-in stands in.
            name = [function].copy
            self.state.targetctx.insert_user_function(name, result.fndesc, [result.library])
            return result._replace(entry_point=name)

    class RareCompiler(RoutineCompiler):
        attributes = ("cold", "noinline", "optsize")

    class KernelCompiler(Compiler):  # type: ignore[misc]
        def __init__(self, *arguments: object) -> None:
            super().__init__(*arguments)
            self.state.library = KernelLibrary(self.state.targetctx.codegen(), "kernel")
            self.state.library.counts_references = self.state.flags.nrt
            self.state.library.enable_object_caching()

    return Pipelines(RoutineCompiler, RareCompiler, KernelCompiler)
