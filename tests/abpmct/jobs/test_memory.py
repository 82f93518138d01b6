"""The library refuses a job that it cannot hold, before any work."""

import subprocess
import sys

import numpy as np
import pytest

import abpmct
from abpmct.runtime.memory import free_memory


def test_a_result_larger_than_any_machine_is_refused():
    host = {"packing_fraction": np.linspace(0.1, 0.6, 100), "v0": np.linspace(0, 8, 100)}
    with pytest.raises(abpmct.SpecError, match=r"GB of memory .* 10000 points .* fewer wave"):
        abpmct.solve(host=host, q=np.linspace(1, 40, 200), numerics={"L": 8})


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's limits")
def test_a_ulimit_counts():
    code = """if True:
        import resource, psutil, abpmct
        limit = psutil.Process().memory_info().vms + 10**9
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        abpmct.solve(host={"packing_fraction": 0.5, "v0": range(300)})
    """
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "SpecError: the job needs 1." in error and "ulimit" in error


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step\n",
            "sys/fs/cgroup/job/step/memory.max": "max\n",
            "sys/fs/cgroup/job/memory.max": "9000\n",
            "sys/fs/cgroup/job/memory.current": "5000\n",
            "sys/fs/cgroup/job/memory.stat": "anon 3000\nfile 2000\n",
        },
        {
            "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/docker/unseen\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "9000\n",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "5000\n",
            "sys/fs/cgroup/memory/memory.stat": "total_cache 2000\n",
        },
    ],
)
def test_a_control_group_above_ones_own_counts(files, tmp_path):
    assert free_memory(tmp_path)[0] > 6000
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert free_memory(tmp_path) == (6000, "this container or batch job")
