"""Reading weights without PyTorch, so that the lowest version of safetensors is tested too."""

import json
import struct

import pytest

from wordpath.models.sources.checkpoint import SafetensorsWeights


@pytest.mark.parametrize(
    ("kind", "data"),
    [
        ("BF16", b"\xc0\x3f\x00\xc0"),
        ("F16", b"\x00\x3e\x00\xc0"),
        ("F32", struct.pack("<2f", 1.5, -2)),
    ],
    ids=["bf16", "fp16", "fp32"],
)
def test_each_precision_is_read(kind, data, tmp_path):
    tensor = {"dtype": kind, "shape": [2], "data_offsets": [0, len(data)]}
    header = json.dumps({"model.bias": tensor}).encode()
    (path := tmp_path / "model.safetensors").write_bytes(
        struct.pack("<Q", len(header)) + header + data
    )
    assert SafetensorsWeights([path])["bias"].tolist() == [1.5, -2]
