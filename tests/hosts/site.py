"""A group's installation on six hosts, run by the commands of deploy/systemd."""

import os
import re
import shlex
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from string import Template

import httpx
import psutil

from tests.hosts.network import Network
from tests.service.support import COMMAND, ROOT, ToyClient, environment, until

NODES = ("node1", "node2", "node3")
HOSTS = ("service", "scheduler", "store", *NODES)
S3_PORT = 9000
#: The shortest times after which Dask gives up on a silent worker and on a silent connection.
SILENCE, TCP_TIMEOUT = 5, 11


class Unit:
    """A process that is started again when it ends, as by systemd."""

    def __init__(self, words, env, log):
        self.process = self._start(words, env, log)
        threading.Thread(target=self._keep, args=(words, env, log), daemon=True).start()

    def _start(self, words, env, log):
        with log.open("ab") as file:
            return subprocess.Popen(words, env=env, stdout=file, stderr=file)

    def _keep(self, *how):
        while True:
            self.process.wait()
            time.sleep(0.5)
            self.process = self._start(*how)


class Site:
    def __init__(self, folder, **settings):
        self.folder, self.network = folder, Network(HOSTS)
        address = {name: host.address for name, host in self.network.hosts.items()}
        self.bucket = f"http://{address['store']}:{S3_PORT}/results"
        self.url = f"http://{address['service']}:8000"
        foreign = re.compile("AWS_|FSSPEC_|.*_proxy$", re.IGNORECASE)
        self._env = {name: text for name, text in environment().items() if not foreign.match(name)}
        self._env |= {
            "SCHEDULER_HOST": address["scheduler"],
            "ABPMCT_SCHEDULER": f"tls://{address['scheduler']}:8786",
            "ABPMCT_TLS_DIR": str(folder / "tls"),
            "ABPMCT_HOST": address["service"],
            "ABPMCT_STORE": "s3://results/group",
            "ABPMCT_CHECKPOINT_SECONDS": "0.3",
            "ABPMCT_SILENCE_SECONDS": str(SILENCE),
            "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": f"{TCP_TIMEOUT}s",
            "DASK_TEMPORARY_DIRECTORY": str(folder),
            "AWS_ENDPOINT_URL": self.bucket.rpartition("/")[0],
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            **settings,
        }
        self.http = httpx.Client(trust_env=False, timeout=60)
        self.units = {}
        subprocess.run([*COMMAND, "certificates", folder / "tls"], env=self._env, check=True)
        moto = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", S3_PORT]
        self._start("moto", "store", moto)
        gateway = Path(__file__).with_name("gateway.py")
        self._start("store", "store", [sys.executable, "-P", gateway, address["store"], S3_PORT])
        self._start("scheduler", "scheduler", self._command("abpmct-scheduler"))
        for node in NODES:
            options = "--processes", 1, "--name", node
            self._start(node, node, [*self._command("abpmct-worker"), *options])
        until(lambda: self._answers("PUT", self.bucket))
        self._start("service", "service", self._command("abpmct"))
        until(lambda: self._answers("GET", f"{self.url}/healthz"))
        self.token = (folder / "data" / "token").read_text()
        self.client = ToyClient(self.url, self.token)
        self.wait_for_workers()

    def _command(self, unit):
        text = (ROOT / "deploy" / "systemd" / f"{unit}.service").read_text()
        line = Template(re.search("^ExecStart=(.*)", text, re.M)[1]).substitute(self._env)
        data = str(self.folder / "data")
        return [
            *COMMAND,
            *(word.replace("/var/lib/abpmct", data) for word in shlex.split(line)[1:]),
        ]

    def _start(self, name, host, words):
        words = [*self.network.hosts[host].prefix, *map(str, words)]
        self.units[name] = Unit(words, self._env, self.folder / f"{name}.log")

    def _answers(self, method, url):
        with suppress(httpx.TransportError):
            return self.http.request(method, url).is_success

    def wait_for_workers(self):
        until(lambda: self.client.cluster().slots == len(NODES))

    def workers(self, node):
        """The worker processes on a node."""
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(self.units[node].process.pid).children()
        return []

    def stored(self, folder):
        """The objects in a folder of the store, by their paths in it."""
        listing = self.http.get(self.bucket, params={"prefix": f"group/{folder}/"}).text
        paths = re.findall("<Key>(.*?)</Key>", listing)
        return {path: self.http.get(f"{self.bucket}/{path}").content for path in paths}

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()
