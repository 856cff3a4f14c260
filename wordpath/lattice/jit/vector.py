"""The form in which inlined functions see one-dimensional arrays: a pointer and a length.

numba passes an array as seven values, and tests each index for being negative. With tuples of a
dozen arrays, that is most of the code that it has to compile. A vector has `len`, and is indexed as
in C. It has no negative indices, slices or iterator.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

_lowers: Callable[..., Callable[[Any], Any]] = lower_builtin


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
