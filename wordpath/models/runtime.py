"""Opening and running ONNX networks with onnxruntime."""

import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import (
    AbstractContextManager,
    contextmanager,
    nullcontext,
    redirect_stdout,
    suppress,
)
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnxruntime
from onnxruntime import InferenceSession, RunOptions, SessionOptions, get_available_providers

from wordpath.base.cores import count_cores
from wordpath.base.errors import InputError, WordpathWarning
from wordpath.base.stopping import interruptible
from wordpath.base.store import StoredFormat

_MOST_DEFAULT_THREADS = 4  # one utterance is too small a job for more
_CPU = "CPUExecutionProvider"
_CUDA_PROVIDERS = ("CUDAExecutionProvider", "TensorrtExecutionProvider")
_GPU_STEPS = (
    "For an NVIDIA GPU, run `pip uninstall -y onnxruntime onnxruntime-gpu`, and then "
    "`pip install 'onnxruntime-gpu[cuda,cudnn]'`. The two packages cannot be installed together."
)
_PRODUCTS = ("MatMul", "Gemm", "Conv", "Attention", "LSTM")  # They are nearly all of the work.
# In an ONNX file, the type of a node follows a quotation mark and its length.
_INT8_OPERATOR = re.compile(rb'".(MatMulInteger|DynamicQuantizeMatMul|ConvInteger)', re.DOTALL)
_DTYPES = {"tensor(float)": "float32", "tensor(double)": "float64"}  # others have NumPy's names
_shrinks_pools = ContextVar("shrinks_pools", default=False)


# This is for the cache's small networks, which belong to no acoustic model.
NETWORK_FORMAT = StoredFormat("network", 1, "wordpath transcribe")


class _Session(InferenceSession):  # type: ignore[misc]
    def run(self, outputs: list[str] | None, inputs: dict[str, Any]) -> Any:
        options = RunOptions()
        if _shrinks_pools.get():
            options.add_run_config_entry("memory.enable_memory_arena_shrinkage", "cpu:0")
        with interruptible(partial(setattr, options, "terminate", True)):
            return super().run(outputs, inputs, options)


@cache
def _register_shared_pool() -> None:
    """Make one pool of working memory. Networks take turns, so a pool each would only add up."""
    kinds = onnxruntime.OrtAllocatorType.ORT_ARENA_ALLOCATOR, 0, onnxruntime.OrtMemType.DEFAULT
    with suppress(RuntimeError):  # the program has registered one of its own, which will do
        onnxruntime.create_and_register_allocator(
            onnxruntime.OrtMemoryInfo("Cpu", *kinds), onnxruntime.OrtArenaCfg({})
        )


@contextmanager
def shrinking_pools() -> Iterator[None]:
    """Make each network that runs in the block release its pooled working memory afterwards."""
    token = _shrinks_pools.set(True)
    try:
        yield
    finally:
        _shrinks_pools.reset(token)


# These two hold for the whole process, because all its engines share the same cores.
_LIVE_TURNS = threading.Semaphore(count_cores())
_working_streams: list[object] = []  # A stream is listed once for each thread that it works on.


class Runtime(NamedTuple):
    """The device and the precision with which networks run, and the limits on concurrent work."""

    threads: int = 1
    provider: str = _CPU

    @property
    def int8(self) -> bool:
        """Whether a model is quantized as it is imported. Only the CPU gains from that."""
        return self.provider == _CPU

    @property
    def cores(self) -> int:
        return count_cores()

    def others_per_core(self, stream: object) -> float:
        """Return how many other live streams are `working` for each core."""
        return len(set(_working_streams) - {stream}) / self.cores

    @contextmanager
    def working(self, stream: object) -> Iterator[None]:
        """Count a live stream as working within the block."""
        _working_streams.append(stream)
        try:
            yield
        finally:
            _working_streams.remove(stream)

    def turn(self, live: bool) -> AbstractContextManager[object]:
        """Return a context in which to run a network over a whole utterance.

        Live passes are limited to one for each core. A pass over a long utterance needs far more
        memory than a stream holds, and running more at once would be no faster.
        """
        return _LIVE_TURNS if live else nullcontext()

    @classmethod
    def of(cls, threads: int | None, provider: str | None = None) -> "Runtime":
        """Make a runtime from a caller's settings, with the defaults filled in."""
        threads = threads or min(count_cores(), _MOST_DEFAULT_THREADS)
        available = {_short(name): name for name in get_available_providers()}
        if (wanted := _short(provider or _CPU)) not in available:
            raise InputError(
                f"This onnxruntime has no execution provider {provider!r}, only "
                f"{', '.join(available)}. {_GPU_STEPS}"
            )
        if available[wanted] in _CUDA_PROVIDERS:
            _load_cuda()
        return cls(threads, available[wanted])

    def open(self, network: Path | bytes) -> InferenceSession:
        """Load an ONNX file, or its bytes. Warn if the provider leaves the work to the CPU."""
        options = SessionOptions()
        options.intra_op_num_threads = self.threads
        options.log_severity_level = 4
        # Lengths differ from run to run, so a memory plan would be kept for each and never reused.
        options.enable_mem_pattern = False
        # A worker that spins takes its core from other streams, and gains next to nothing.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        _register_shared_pool()
        options.add_session_config_entry("session.use_env_allocators", "1")
        if self.provider != _CPU:
            options.add_session_config_entry("session.record_ep_graph_assignment_info", "1")
        providers = list(dict.fromkeys([self.provider, _CPU]))
        source = network if isinstance(network, bytes) else str(network)
        try:
            session = _Session(source, options, providers=providers, enable_fallback=0)
        except Exception as error:  # onnxruntime's errors share no other base
            name = source if isinstance(source, str) else "a network"
            raise InputError(f"onnxruntime cannot load {name}: {error}") from error
        if self.provider != _CPU and (fault := self._left_to_cpu(session, network)):
            warnings.warn(fault, WordpathWarning, stacklevel=2)
        return session

    def _left_to_cpu(self, session: InferenceSession, network: Path | bytes) -> str | None:
        """Return a sentence that says so, if the CPU does work that the provider was asked for."""
        if self.provider not in session.get_providers():
            hint = (
                " Check NVIDIA's driver, and that pip has installed 'onnxruntime-gpu[cuda,cudnn]'."
            )
            is_cuda = self.provider in _CUDA_PROVIDERS
            return f"{self.provider} could not start, so the CPU runs the network.{hint * is_cuda}"
        operators = _operators_on_cpu(session, network)
        if not (left := [x for x in operators if any(name in x for name in _PRODUCTS)]):
            return None
        is_int8 = any("Integer" in x or "Quantize" in x for x in left)
        return (
            f"{self.provider} leaves {len(left)} of a network's large products to the CPU."
            + " The model is in int8. Import it with --fp32, or name its checkpoint." * is_int8
        )


def _operators_on_cpu(session: InferenceSession, network: Path | bytes) -> list[str]:
    """onnxruntime tells these from version 1.24. Before that, only the int8 ones are known."""
    if hasattr(session, "get_provider_graph_assignment_info"):
        parts = session.get_provider_graph_assignment_info()
        return [node.op_type for x in parts if x.ep_name == _CPU for node in x.get_nodes()]
    graph = network if isinstance(network, bytes) else network.read_bytes()
    return [name.decode() for name in _INT8_OPERATOR.findall(graph)]


@cache
def _load_cuda() -> None:
    """Load the CUDA libraries that pip has installed, which the system's loader does not find."""
    if hasattr(onnxruntime, "preload_dlls"):  # from version 1.21
        with redirect_stdout(None):  # It prints what it misses, which `open` then warns of.
            onnxruntime.preload_dlls()


class ForeignNetwork:
    """A network that another toolkit exported.

    Inputs are bound by position, and cast to the types that the network declares. The `len` of the
    network is its number of inputs.
    """

    def __init__(self, session: InferenceSession) -> None:
        self._session = session
        self._inputs = [(x.name, _DTYPES.get(x.type, x.type[7:-1])) for x in session.get_inputs()]

    def __len__(self) -> int:
        return len(self._inputs)

    def run(self, inputs: Sequence[Any]) -> list[Any]:
        try:
            pairs = zip(self._inputs, inputs, strict=True)
            feed = {name: np.asarray(value, dtype, order="C") for (name, dtype), value in pairs}
            return list(self._session.run(None, feed))
        except Exception as error:  # onnxruntime's errors share no other base
            raise InputError(f"The model's network cannot be run: {error}") from error


def _short(provider: str) -> str:
    return provider.lower().removesuffix("executionprovider")
