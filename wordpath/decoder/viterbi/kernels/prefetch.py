"""Prefetching into the CPU's cache, because a large graph's states lie far apart in memory."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from wordpath.lattice.jit.vector import element_address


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
