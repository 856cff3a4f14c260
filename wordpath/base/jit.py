"""Compiling inner loops with numba: the decorators, and the vector type.

Compiled code allocates nothing, and so needs no reference counts. Counting references to each array
of a tuple at each call would cost more than the search, and NumPy's allocators are slow to compile.

Inlined functions see a contiguous one-dimensional array as a vector: a pointer and a length. numba
passes an array as seven values, and tests each index for being negative. With tuples of a dozen
arrays, that would be most of the code to compile. A vector has `len`, and is indexed as in C. It
has no negative indices, slices or iterator.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, codegen, compiler, types
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from wordpath.base.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., object])

_lowers: Callable[..., Callable[[Any], Any]] = lower_builtin


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code in numba's cache."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, _nrt=False)(function)  # type: ignore[call-overload]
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


class Vector(types.Type):
    """The numba type of a vector of `dtype`."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.StructModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        members = [("data", types.CPointer(kind.dtype)), ("length", types.intp)]
        super().__init__(manager, kind, members)  # type: ignore[no-untyped-call]


def with_vectors(kind: Any) -> Any:
    """Return a numba type with vectors for its contiguous arrays of one dimension, at any depth."""
    if isinstance(kind, types.Array) and kind.ndim == 1 and kind.layout == "C":
        return Vector(kind.dtype)
    if isinstance(kind, types.BaseNamedTuple):
        fields: Any = kind
        return types.BaseTuple.from_types(list(map(with_vectors, fields)), fields.instance_class)
    return kind


def as_vectors(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Generate the conversion of a value from the type `kind` to `with_vectors(kind)`."""
    if (wanted := with_vectors(kind)) == kind:
        return value
    if isinstance(wanted, Vector):
        array = context.make_array(kind)(context, builder, value)
        return cgutils.make_anonymous_struct(builder, [array.data, array.nitems])
    fields = zip(cgutils.unpack_tuple(builder, value), kind, strict=True)
    return context.make_tuple(builder, wanted, [as_vectors(context, builder, *x) for x in fields])


def element_address(builder: Any, vector: Any, index: Any) -> Any:
    """Generate the address of an element, whose index has 64 bits."""
    return builder.gep(builder.extract_value(vector, 0), [index])


@type_callable(len)
def _type_len(context: Any) -> Any:
    return lambda vector: types.intp if isinstance(vector, Vector) else None


@_lowers(len, Vector)
def _len(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)


@type_callable(operator.getitem)
def _type_get(context: Any) -> Any:
    def typer(vector: Any, index: Any) -> Any:
        return vector.dtype(vector, types.intp) if isinstance(vector, Vector) else None

    return typer


@_lowers(operator.getitem, Vector, types.intp)
def _get(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = element_address(builder, *arguments)
    return context.unpack_value(builder, signature.return_type, address)


@type_callable(operator.setitem)
def _type_set(context: Any) -> Any:
    def typer(vector: Any, index: Any, value: Any) -> Any:
        return types.none(vector, types.intp, vector.dtype) if isinstance(vector, Vector) else None

    return typer


@_lowers(operator.setitem, Vector, types.intp, types.Any)
def _set(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector, index, value = arguments
    context.pack_value(builder, signature.args[2], value, element_address(builder, vector, index))
    return context.get_dummy_value()


def _prefetch_code(typing_context: Any, vector: Any, index: Any) -> Any:
    """Generate a prefetch of vector[index]. It never faults, so any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(element_address(builder, *arguments), cgutils.voidptr_t)
        read, keep_close, is_data = map(cgutils.int32_t, (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, read, keep_close, is_data])

    return types.void(vector, types.intp), generate


prefetch: Any = intrinsic(_prefetch_code)
