"""The budget of memory for requests."""

import json
import random
import resource
import socket
import threading
import tracemalloc
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import psutil
import pytest

from abpmct import SpecError
from abpmct.jobs.registry import KINDS, parse_spec
from abpmct_service import bodies, memory
from abpmct_service.errors import Busy, TooLarge
from tests.service.support import PATIENCE, Server, until

MIB = 2**20


def test_large_requests_take_turns_and_small_ones_pass_them(monkeypatch):
    monkeypatch.setattr(memory, "MOST_WAITING", 2)
    budget, order, go_on = memory.Budget(800 * MIB), [], threading.Event()

    def request(name, *sizes):
        with budget.request():
            for size in sizes:
                memory.reserve(size * MIB)
            order.append(name)
            return name.startswith("small") or go_on.wait(PATIENCE)

    with ThreadPoolExecutor(4) as threads:
        try:
            threads.submit(request, "first", 500)
            until(lambda: order)
            with pytest.raises(Busy):
                request("grows", 100, 150)
            for waiting, size in enumerate((600, 101), 1):
                threads.submit(request, str(size), size)
                until(lambda: len(budget._large.waiting) == waiting)  # noqa: B023
            request("small", 10)
            with pytest.raises(Busy, match="try again in 2 s"):
                request("one too many", 100)
            with pytest.raises(TooLarge, match="may take 700"):
                request("huge", 701)
        finally:
            go_on.set()
    assert (order, budget.used) == (["first", "small", "600", "101"], 0)


@pytest.mark.parametrize("rows", [[[-1]] * 50_000, [[-1] * 10_000] * 5], ids=["long", "wide"])
def test_bad_rows_cost_no_more_than_is_reserved_for_them(rows):
    spec = {"kind": "power-law", "source": {"packing_fraction": [0.5], "tau": rows}}
    tracemalloc.start()
    with pytest.raises(SpecError, match=r"source\.tau\.0\.0"):
        parse_spec(spec)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < bodies._A_VALUE * 50_000


def sweep(points=20_000, **fields):
    tracer = {"v0": list(range(1, 101)), "D_r": list(range(1, points // 100 + 1))}
    return {"kind": "free", "tracer": tracer, "q": [2.5, 7.5], "numerics": {"L": 1}} | fields


def test_an_empty_slice_of_a_large_job_is_small(server, toys):
    toys.tell("hold")
    job = server.client.submit(toys.spec([k / 1000 for k in range(1, 500)], t_max=1e10)).cancel()
    path = f"/v1/jobs/{job.id}/data/tagged?q=7.5&l=0&lp.index=0:0"
    answer = server.http.get(path).json()
    assert (answer["shape"], answer["values"]) == ([499, 322, 0], {"real": [], "imag": []})
    assert len(server.http.get(f"{path}&format=csv").text.splitlines()) == 1


def bad_bodies(draw):
    """Each list of each kind of job, full of what does not belong there."""
    junk = draw.choice([-1, [], [-1], "x", {}, None, 0.5])
    many = [junk] * draw.choice([300_000, 1_000_000, 3_000_000])
    keys = dict.fromkeys(map(str, range(draw.choice([200_000, 900_000]))), junk)
    table = {"table": {"q": many[:999_999], "S": many[:999_999], "warnings": many[:999_999]}}
    host = {"packing_fraction": 0.5}
    return draw.choice(
        [
            {"kind": "power-law", "source": {"packing_fraction": [0.5], "tau": many}},
            {"kind": "power-law", "source": {"packing_fraction": [0.5], "state": keys, "tau": []}},
            {"kind": draw.choice(list(KINDS)), "host": host, "q": many},
            {"kind": draw.choice(list(KINDS)), "host": host | {"species": keys}},
            {"host": host, "structure": table},
            {"host": host, "calibration": {"slope": 1, "intercept": 0, "scope": {"v0": many}}},
        ]
    )


def some_request(draw, jobs):
    """The method, path and body of one at or near the stated limits."""
    job, kind = draw.choice(jobs), draw.random()
    if kind < 0.2:
        return "POST", "/v1/jobs", json.dumps(bad_bodies(draw), separators=(",", ":"))
    if kind < 0.25:
        return "POST", "/v1/jobs", json.dumps(sweep(t_max=draw.uniform(1, 2)))
    if kind < 0.4:
        paths = ("data", "spec", "result.nc", "zarr/zarr.json", "zarr/tagged/c/0/0/0/0/0/0")
        lists = ("/v1/jobs?limit=1000", "/v1/points?limit=1000", "/v1/usage")
        return "GET", draw.choice([*(f"/v1/jobs/{job}/{path}" for path in paths), *lists]), None
    text = "q=7.5,&l=0,&lp=0,&t.index=:50", "q=7.5&l=0&lp.index=0:0", "tracer_v0=1&q=7.5&lp=0&l=0"
    repeats = f"q=7.5&l=0&lp=0&t.index=:8&tracer_v0={'1,' * 10_000}&tracer_D_r.index=::-1"
    binary = "q=7.5&l=0&lp=0,1", "q=7.5,2.5&l=0&lp=0", "t.index=:46", repeats
    form = draw.choice(["json", "json", "csv", "npy", "npy", "netcdf", "netcdf"])
    query = draw.choice(text if form in ("json", "csv") else binary)
    return "GET", f"/v1/jobs/{job}/data/tagged?{query}&format={form}", None


@pytest.mark.long
def test_twenty_requests_at_a_time_under_a_cap_of_2_gb(tmp_path):
    limit = {"ABPMCT_MAX_FILE_BYTES": str(1024 * MIB)}
    with Server(tmp_path / "data", "--workers", "1", env=limit) as server:
        small = server.client.submit(sweep(200)).wait(PATIENCE, progress=False)
        server.client.drain()
        jobs = [small.id, *[server.client.submit(sweep()).id] * 3]
        service = psutil.Process(server.pid)
        service.rlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
        before = service.memory_info().rss
        # One who asks for much and never reads it.
        idle = socket.create_connection(("127.0.0.1", httpx.URL(server.url).port))
        path = f"/v1/jobs/{jobs[1]}/data/tagged?t.index=:5&format=npy"
        idle.sendall(f"GET {path} HTTP/1.1\r\nHost: x\r\n".encode())
        idle.sendall(f"Authorization: Bearer {server.token}\r\n\r\n".encode())

        def send(seed):
            method, path, body = some_request(random.Random(seed), jobs)
            with httpx.Client(headers=server.http.headers, trust_env=False, timeout=900) as http:
                while True:
                    with http.stream(method, server.url + path, content=body) as answer:
                        for _ in answer.iter_raw():
                            pass
                    assert http.get(f"{server.url}/v1/jobs?limit=5").status_code == 200
                    if "Retry-After" not in answer.headers:
                        return answer.status_code

        with idle, ThreadPoolExecutor(20) as threads:
            statuses = Counter(threads.map(send, range(60)))
        status = Path(f"/proc/{server.pid}/status").read_text()
        peak = int(status.partition("VmHWM:")[2].split()[0]) * 1024
        print(f"{statuses}; from {before >> 20} MiB to a peak of {peak >> 20} MiB")
        assert statuses.keys() <= {200, 201, 413, 422}, server.log()[-5000:]
        assert statuses[200] > 35
        assert peak - before < 768 * MIB
        assert "Traceback" not in server.log()
