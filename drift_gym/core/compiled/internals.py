"""Every use of Numba's private classes. They make compiling faster, and its result cacheable.

They are optional: if a release of Numba breaks one, `fallback` does without this file.
"""

import pickle
import warnings
from typing import Any

from llvmlite import ir
from numba.core import caching, codegen, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from drift_gym.core import locks
from drift_gym.core.compiled import cache

locks.of_module(global_compiler_lock)  # the user's own Numba functions take it too
enabled = True
# Tracker has a hundred short loops, which compile and run faster if they are not unrolled.
_NOT_UNROLLED = "agents.tracker."


class InnerCompiler(compiler.Compiler):
    """For functions that only compiled code calls."""

    def compile_extra(self, function: Any) -> object:
        if enabled:
            library = self.state.library = _InnerLibrary(self.state.targetctx.codegen(), "inner")
            library.unrolls = not function.__module__.startswith(_NOT_UNROLLED)
            library.enable_object_caching()
        return super().compile_extra(function)


class _InnerLibrary(codegen.JITCodeLibrary):
    """Skips optimising and assembling an inner function: its entry point inlines it and does both.

    Doing them for each function too, as Numba would, more than doubles the time.
    """

    def add_ir_module(self, module: ir.Module) -> None:
        if not self.unrolls:
            _disable_unrolling(module)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps a copy for the callers
        for function in self.get_defined_functions():
            function.linkage = "available_externally"  # LLVM makes no machine code for these
        super()._finalize_specific()


def _disable_unrolling(module: ir.Module) -> None:
    """Ask LLVM to vectorise each loop, but not to unroll or interleave it."""
    hints = [
        module.add_metadata(["llvm.loop.unroll.runtime.disable"]),
        module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(1)]),
    ]
    for function in module.functions:
        earlier = set()
        for block in function.blocks:
            earlier.add(block)
            if any(target in earlier for target in block.terminator.operands):
                loop = ir.MDValue(module, [], name=str(len(module.metadata)))
                loop.operands = loop, *hints  # LLVM requires loop metadata to refer to itself
                block.terminator.set_metadata("llvm.loop", loop)


def processor() -> object:
    """The machine that code is compiled for."""
    return cpu_target.target_context.codegen().magic_tuple()


def use_cache(dispatcher: Any, entry: str, version: str) -> None:
    dispatcher._cache = _Cache(entry, version)


class _Cache(caching.NullCache):
    """Replaces Numba's cache, which has no checksum and watches only the entry point's file."""

    def __init__(self, entry: str, version: str) -> None:
        self._name = entry, version

    def load_overload(self, signature: object, context: Any) -> object:
        if (content := cache.read(*self._name)) is None:
            return None
        context.refresh()
        try:
            return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        except Exception:  # whatever is wrong with it, compiling replaces it
            return None

    def save_overload(self, signature: object, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it embeds addresses valid only in this process
            return
        try:
            cache.write(*self._name, serialize.dumps(compiled._reduce()))
        except OSError:
            warnings.warn(
                "compiled code cannot be cached here, so every start compiles. Set NUMBA_CACHE_DIR "
                "to a folder that can be written, or that `drift-gym compile` has filled",
                RuntimeWarning,
                stacklevel=1,
            )
