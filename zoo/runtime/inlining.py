"""Compiling the parts of a kernel only as far as the kernel needs.

Numba optimises every function and makes machine code of it, and does both again inside each caller,
which links in a copy. Python never calls a part of a kernel, nor Numba's own version of a function
such as `np.zeros`, so their machine code would never run. Here that work is left to the kernel.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import codegen, compiler

_PYTHON_WRAPPER = "_ZN7cpython"  # how the name of a function's entry from Python starts


class _WithoutEnvironment:
    """Numba's code generator, but for the link to Python objects, which needs machine code."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)


class _Library(codegen.JITCodeLibrary):
    """One function's code. Unless Python can call it, it stays as it is until a kernel links it."""

    _is_part = False
    _linking_libraries: list[Any]
    _shared_module: Any

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironment(self._codegen) if self._is_part else self._codegen

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        names = (function.name for function in self._final_module.functions)
        self._is_part = not any(name.startswith(_PYTHON_WRAPPER) for name in names)
        if self._is_part:
            self._finalized = True
        else:
            self._link_callees(self._final_module)
            self._linking_libraries = []
            super().finalize()

    def _link_callees(self, module: Any) -> None:
        """Link into `module` all that this function can reach, each piece once."""
        reached = list(dict.fromkeys(self._linking_libraries))
        parts = []
        for library in reached:
            self._reload_init.update(library._reload_init)
            if getattr(library, "_is_part", False):
                parts.append(library)
                reached += [
                    new for new in dict.fromkeys(library._linking_libraries) if new not in reached
                ]
        own = {function.name for function in module.functions if not function.is_declaration}
        for library in parts:
            module.link_in(library._final_module, preserve=True)
        _allow_copies(module, own)
        # The linker takes from these only what the module refers to by now.
        for library in reached:
            if library not in parts:
                module.link_in(library._get_module_for_linking(), preserve=True)

    def _get_module_for_linking(self) -> Any:
        """Return a module that stands alone, for callers that Numba compiles in its own way."""
        if self._is_part and self._shared_module is None:
            self._shared_module = self._final_module.clone()
            self._link_callees(self._shared_module)
            _allow_copies(self._shared_module, set())
        return super()._get_module_for_linking()

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0 if self._is_part else super().get_pointer_to_function(name)


def _allow_copies(module: Any, kept: set[str]) -> None:
    """Let the optimiser drop a module's functions once they are inlined, apart from `kept`."""
    for function in module.functions:
        is_exported = not function.is_declaration and function.linkage.name == "external"
        if is_exported and function.name not in kept:
            function.linkage = "linkonce_odr"


@contextmanager
def _compiling_a_kernel(generator: Any) -> Iterator[None]:
    """Give `_Library` to all that is compiled in this block, which holds Numba's lock.

    The compiler makes millions of objects, and looking among them for garbage took a ninth of its
    time, so that waits too.
    """
    usual, was_collecting = generator._library_class, gc.isenabled()
    generator._library_class = _Library
    gc.disable()
    try:
        yield
    finally:
        generator._library_class = usual
        if was_collecting:
            gc.enable()


class KernelCompiler(compiler.Compiler):
    """The `pipeline_class` of kernels and their parts. A part may not print."""

    def compile_extra(self, function: Any) -> Any:
        with _compiling_a_kernel(self.state.targetctx.codegen()):
            return super().compile_extra(function)
