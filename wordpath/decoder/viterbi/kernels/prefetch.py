"""Prefetching arcs into the CPU's cache, because a large graph's states lie far apart in memory."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from wordpath.decoder.viterbi.records import Network
from wordpath.graphs.runtime.arrays import Records
from wordpath.lattice.jit.decorators import inlined
from wordpath.lattice.jit.vector import element_address

_AHEAD = 6  # how many tokens ahead arcs are prefetched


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


@inlined
def prefetch_arcs(net: Network, tokens: Records, index: int, count: int) -> None:
    """Prefetch what a loop over tokens[:count], now at `index`, will soon read.

    The offset of a token's arcs is fetched twice as far ahead as the arcs, whose address needs it.
    """
    if index + 2 * _AHEAD < count:
        far, near = tokens[index + 2 * _AHEAD], tokens[index + _AHEAD]
        prefetch(net.fst.first_arc, far["state"])
        if near["state"] < len(net.fst.final_cost):
            prefetch(net.fst.arcs, net.fst.first_arc[near["state"]])
