"""Hosts in network namespaces of their own, and between them a router that fails on request.

Each host has a TUN device whose packets pass through this process, so a cut is silent, and delay
and loss need nothing of the kernel. No host has a way to any other network.
"""

import fcntl
import heapq
import itertools
import os
import random
import select
import socket
import struct
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field

TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
#: What a process is started with to have a network of its own, and to take its children with it.
ISOLATED = ("unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc")


@dataclass(eq=False)
class Trouble:
    """What happens to each packet to or from a host."""

    loss: float = 0.0
    delay: float = 0.0
    #: If given, only to and from this other host.
    peer: str | None = None


@dataclass
class Host:
    name: str
    address: str
    device: int
    #: The words that run a command on this host.
    prefix: tuple = ()
    troubles: list = field(default_factory=list)


class Network:
    """For a process that was started `ISOLATED`. It is on the host `desk` itself."""

    def __init__(self, names):
        assert os.getpid() == 1, "this must not be the machine's own network"
        self.hosts, self._keepers = {}, []
        for number, name in enumerate(("desk", *names), start=1):
            self.hosts[name] = self._plug(name, f"10.77.0.{number}")
        threading.Thread(target=self._route, daemon=True).start()

    def _plug(self, name, address):
        host = Host(name, address, os.open("/dev/net/tun", os.O_RDWR))
        fcntl.ioctl(host.device, TUNSETIFF, struct.pack("16sH", name.encode(), IFF_TUN | IFF_NO_PI))
        if name != "desk":
            keeper = ["unshare", "--net", "sh", "-c", "echo; exec sleep infinity"]
            self._keepers.append(process := subprocess.Popen(keeper, stdout=subprocess.PIPE))
            process.stdout.readline()
            subprocess.run(["ip", "link", "set", name, "netns", str(process.pid)], check=True)
            host.prefix = ("nsenter", f"--net=/proc/{process.pid}/ns/net")
        setup = f"link set lo up\naddr add {address}/24 dev {name}\nlink set {name} mtu 9000 up\n"
        subprocess.run([*host.prefix, "ip", "-batch", "-"], input=setup, text=True, check=True)
        return host

    def _route(self):
        by_device = {host.device: host for host in self.hosts.values()}
        by_address = {socket.inet_aton(host.address): host for host in self.hosts.values()}
        chance, serial, under_way = random.Random(0), itertools.count(), []
        while True:
            pause = max(under_way[0][0] - time.monotonic(), 0) if under_way else None
            for device in select.select(by_device, [], [], pause)[0]:
                packet = os.read(device, 2**16)
                if packet[0] >> 4 != 4 or not (target := by_address.get(packet[16:20])):
                    continue
                source = by_device[device]
                here = (None, source.name, target.name)
                troubles = [one for one in source.troubles + target.troubles if one.peer in here]
                if all(chance.random() >= trouble.loss for trouble in troubles):
                    delay = sum(trouble.delay for trouble in troubles) * chance.uniform(0.8, 1.2)
                    due = time.monotonic() + delay
                    heapq.heappush(under_way, (due, next(serial), target.device, packet))
            while under_way and under_way[0][0] <= time.monotonic():
                with suppress(OSError):
                    os.write(*heapq.heappop(under_way)[2:])

    def disturb(self, name, **trouble):
        """Gives the function that ends it."""
        troubles = self.hosts[name].troubles
        troubles.append(added := Trouble(**trouble))
        return lambda: troubles.remove(added)

    def cut(self, name, peer=None):
        return self.disturb(name, loss=1, peer=peer)
