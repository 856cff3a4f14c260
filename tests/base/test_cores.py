"""The number of cores under a container's CPU quota."""

import math

import pytest

from wordpath.base import cores
from wordpath.models.runtime import Runtime

V1 = {"cpu,cpuacct/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        ("0::/\n", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/\n", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/a/b\n", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "300000 100000"}, 0.5),
        ("0::/a\n", {"other/cpu.max": "50000 100000"}, math.inf),
        (
            "5:memory:/\n4:cpu,cpuacct:/docker/1\n",
            V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "200000"},
            2,
        ),
        ("4:cpu,cpuacct:/\n", V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "-1\n"}, math.inf),
        ("nonsense", {"cpu.max": "1 0"}, math.inf),
    ],
)
def test_the_least_quota_of_either_version_is_found(groups, files, quota, tmp_path):
    files = {f"sys/fs/cgroup/{x}": y for x, y in files.items()} | {"proc/self/cgroup": groups}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.quota_cores(tmp_path) == quota


@pytest.mark.parametrize(("quota", "threads"), [(0.2, 1), (1.5, 2), (math.inf, 4)])
def test_the_threads_follow_the_quota(quota, threads, monkeypatch):
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "quota_cores", lambda: quota)
    assert Runtime.of(None).threads == threads
