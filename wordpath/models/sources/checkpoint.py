"""Reading the weights of a Hugging Face checkpoint."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import ml_dtypes  # noqa: F401 (it gives NumPy the type bfloat16)
import numpy as np
from safetensors import safe_open

from wordpath.base.arrays import Floats


class SafetensorsWeights:
    """A checkpoint's tensors, looked up by name without any prefix of the architecture.

    A tensor in a later shard takes the place of one with the same name in an earlier shard.
    """

    def __init__(self, shards: Sequence[Path], has_prefix: bool = True) -> None:
        self._places: dict[str, tuple[Path, str]] = {}
        for shard in shards:
            with safe_open(shard, "numpy") as file:
                for name in file.keys():  # noqa: SIM118 (not a mapping)
                    is_bare = name.startswith(("lm_head", "proj_out")) or not has_prefix
                    self._places[name if is_bare else name.partition(".")[2]] = shard, name

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> Floats:
        shard, full_name = self._places[name]
        # The file is mapped again for each tensor, so that pages already read do not stay resident.
        with safe_open(shard, "numpy") as file:
            return np.asarray(file.get_tensor(full_name), np.float32)
