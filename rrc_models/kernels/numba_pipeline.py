"""A numba pipeline that leaves inner functions to be optimised within the kernel that calls them.

By default numba optimises each function, and makes machine code for it, together with everything
that it calls. The solver's calls are six deep, so that doubles the wait after an install. This
pipeline reaches into numba, so only the releases that it was tested with use it. It also passes a
function's `llvm_attributes` on, which keep short loops from being inlined and unrolled, and it
optimises a kernel that Python calls in one round where numba takes three.
"""

from typing import Any

import numba
from numba.core import compiler, compiler_machinery, typed_passes

TESTED = ((0, 68),)


def _lower_only(lower: Any, state: Any) -> Any:
    library = state.targetctx.codegen().create_library(state.func_id.func_qualname)

    def mark(module: Any) -> None:
        module.data_layout = library.codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and state.func_id.func_name in function.name:
                for attribute in state.func_id.func.llvm_attributes:
                    function.add_function_attribute(attribute)

    library._optimize_functions = mark
    library.finalize = lambda: setattr(library, "_finalized", True)
    library.is_deferred = True
    state.library, state.flags.no_compile = library, True
    changed = lower(state)
    key = object().__sizeof__  # numba's tables want a distinct built-in; this one is never called.
    state.targetctx.insert_user_function(key, state["cr"].fndesc, [library])
    state["cr"] = state["cr"]._replace(cfunc=key)
    return changed


def _optimise_once(lower: Any, state: Any) -> Any:
    library = state.targetctx.codegen().create_library(state.func_id.func_qualname)

    link = library.finalize

    def link_all() -> None:
        found = library._linking_libraries
        for callee in found:  # The list grows, until it has the callees of all callees.
            if hasattr(callee, "is_deferred"):
                found += [x for x in dict.fromkeys(callee._linking_libraries) if x not in found]
        link()

    def optimise() -> None:
        for function in library._final_module.functions:
            if function.linkage.name == "linkonce_odr" and "rrc_models" in function.name:
                function.linkage = "internal"  # Unused arguments can then be dropped.
        manager, builder = library.codegen._module_pass_manager()
        manager.run(library._final_module, builder)

    layout = library.codegen._data_layout
    library._optimize_functions = lambda module: setattr(module, "data_layout", layout)
    library.finalize, library._optimize_final_module = link_all, optimise
    library.enable_object_caching()
    state.library = library
    return lower(state)


def options(is_entry: bool) -> dict[str, Any]:
    """Return the options of `numba.njit` that choose this pipeline, if it is safe to."""
    if tuple(numba.version_info.short) not in TESTED:
        return {}

    class Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
        _name = f"rrc_models_{'entry' if is_entry else 'inner'}_lowering"

        def run_pass(self, state: Any) -> Any:
            return (_optimise_once if is_entry else _lower_only)(super().run_pass, state)

    class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
        def define_pipelines(self) -> list[Any]:
            manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            manager.passes = [
                (Lowering if step is typed_passes.NativeLowering else step, description)
                for step, description in manager.passes
            ]
            manager.finalize()
            return [manager]

    compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)(Lowering)
    return {"pipeline_class": Pipeline}
