"""The service, the scheduler, an S3 store and three nodes, each on a host of its own."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.hosts.faults import ROUND
from tests.hosts.network import ISOLATED
from tests.service.support import environment

pytestmark = pytest.mark.long


def play(scenario, folder, *numbers):
    if not all(map(shutil.which, ("ip", "unshare", "nsenter"))):
        pytest.skip("the hosts need Debian's iproute2 and util-linux")
    probe = [*ISOLATED, "ip", "tuntap", "add", "probe", "mode", "tun"]
    if (refused := subprocess.run(probe, capture_output=True, text=True)).returncode:
        pytest.skip(f"the hosts need root's rights to make namespaces: {refused.stderr.strip()}")
    command = [*ISOLATED, sys.executable, "-m", "tests.hosts.scenarios", scenario, folder, *numbers]
    env = {name: text for name, text in environment().items() if "proxy" not in name.lower()}
    assert not subprocess.run(list(map(str, command)), env=env).returncode, f"see {folder}/*.log"


def test_every_result_is_that_of_an_undisturbed_run(tmp_path):
    """Each kind of fault once; the variables FAULTS and SEED ask for a longer run."""
    count, seed = os.environ.get("FAULTS", len(ROUND)), os.environ.get("SEED", 1)
    play("random_faults", tmp_path, count, seed)


def test_a_worker_that_comes_back_late_spoils_no_result_and_no_checkpoint(tmp_path):
    play("late_workers", tmp_path)
