"""Compiling a part of a kernel only as far as its callers need.

Numba optimises every function and makes machine code of it, and does both again inside each caller,
which links in a copy. Python never calls a part, so its own machine code would never run. Leaving
that work to the kernel saves a third of the time to compile.
"""

from typing import Any

from numba.core import codegen, compiler


class _WithoutEnvironment:
    """Numba's code generator, but for the link to Python objects, which needs machine code."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)


class _ForLinking(codegen.JITCodeLibrary):
    """Intermediate code that callers link in, and that is never run on its own."""

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironment(self._codegen)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class PartCompiler(compiler.Compiler):
    """The `pipeline_class` of a function that only kernels call. It may not print."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _ForLinking(target.codegen(), "part"), *rest)
