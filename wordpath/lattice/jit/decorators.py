"""The decorators that compile inner loops with numba.

Compiled code allocates nothing, and so needs no reference counts. Counting references to each array
of a tuple at each call would cost more than the search, and NumPy's allocators are slow to compile.
"""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler, types
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable

from wordpath.lattice.jit.caching import KernelCache
from wordpath.lattice.jit.vector import as_vectors, with_vectors

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code in numba's cache."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, _nrt=False)(function)  # type: ignore[call-overload]
    with suppress(RuntimeError):  # no cache folder is writable, so compile in each process
        compiled._cache = KernelCache(function)  # noqa: SLF001
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Let kernels call a function, which becomes part of their code and has none of its own.

    The function gets its integers with 64 bits, and its one-dimensional arrays as vectors.
    """

    @functools.wraps(function)
    def typer(*kinds: Any) -> Any:
        kinds = tuple(types.int64 if isinstance(x, types.Integer) else x for x in kinds)
        return _translated(function, kinds).signature.return_type(*kinds)

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = _translated(function, signature.args)
        context.add_linking_libs([callee.library])
        pairs = zip(arguments, signature.args, strict=True)
        values = [as_vectors(context, builder, *pair) for pair in pairs]
        return context.call_internal(builder, callee.fndesc, callee.signature, values)

    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function


class _Fragment(codegen.JITCodeLibrary):
    """LLVM code that is only ever linked into a kernel, which optimizes and assembles it once."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _translated(function: Function, kinds: tuple[Any, ...]) -> Any:
    return _translated_once(function, tuple(with_vectors(types.unliteral(x)) for x in kinds))


@functools.cache
def _translated_once(function: Function, kinds: tuple[Any, ...]) -> Any:
    """Translate a function to LLVM code, for arguments of these numba types."""
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    flags.nrt = False
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Fragment(target.codegen(), function.__qualname__)  # type: ignore[no-untyped-call]
    return compiler.compile_extra(typing, target, function, kinds, None, flags, {}, library)
