"""A SLURM of one node on loopback, with its own configuration and munge key in a scratch folder."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.service.support import until
from tests.workers.cluster.support import free_port, listening, running

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldDebug=error
SlurmdDebug=error
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes={host} Default=YES State=UP
PartitionName=hidden Nodes={host} Hidden=YES State=UP
PartitionName=short Nodes={host} MaxTime=10 State=UP
"""


def output(*words):
    return subprocess.run(words, capture_output=True, text=True, timeout=60).stdout.split()


def job_states():
    return sorted(output("squeue", "--all", "-h", "-o", "%T"))


@contextmanager
def one_node_slurm():
    """Sets SLURM_CONF for the block. Skips the test where SLURM cannot run."""
    if not all(map(shutil.which, ("slurmctld", "slurmd", "munged", "sbatch"))):
        pytest.skip("SLURM is not installed (Debian: slurm-wlm)")
    if os.geteuid() != 0:
        pytest.skip("only root can run slurmd")
    # SLURM binds the address of the host's name, or else all of them.
    if socket.gethostbyname(socket.gethostname()) != "127.0.0.1":
        pytest.skip("the host's name is not 127.0.0.1, so SLURM would listen beyond loopback")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        ports = {"controller_port": free_port(), "node_port": free_port()}
        host = socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder, **ports))
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        stack.enter_context(running("munged", "-F", f"--socket={folder}/munge.socket", *files))
        until((folder / "munge.socket").exists)
        daemons = [stack.enter_context(running(name, "-D")) for name in ("slurmctld", "slurmd")]
        until(lambda: set(output("sinfo", "-h", "-o", "%T")) == {"idle"})
        bound = listening(*(daemon.pid for daemon in daemons))
        assert bound == {("127.0.0.1", port) for port in ports.values()}
        try:
            yield
        finally:
            output("scancel", "--user=root")
            until(lambda: not job_states())
