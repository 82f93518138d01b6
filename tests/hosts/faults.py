"""What can go wrong at a site. A fault that lasts gives the function that ends it."""

import signal
from contextlib import suppress

import psutil

from tests.hosts.site import HOSTS, NODES


def send(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def freeze(processes):
    send(processes, signal.SIGSTOP)
    return lambda: send(processes, signal.SIGCONT)


def cut_a_host(site, chance):
    return site.network.cut(chance.choice([host for host in HOSTS if host != "store"]))


def cut_one_link(site, chance):
    return site.network.cut(
        chance.choice(["service", *NODES]), chance.choice(["scheduler", "store"])
    )


def cut_the_store(site, chance):
    return site.network.cut("store")


def delay_packets(site, chance):
    return site.network.disturb(chance.choice(HOSTS), delay=chance.uniform(0.02, 0.3))


def lose_packets(site, chance):
    return site.network.disturb(chance.choice(HOSTS), loss=chance.uniform(0.05, 0.3))


def freeze_a_worker(site, chance):
    return freeze(site.workers(chance.choice(NODES)))


def freeze_a_server(site, chance):
    return freeze([site.units[chance.choice(["service", "scheduler", "moto"])].process])


def kill_a_worker(site, chance):
    send(site.workers(chance.choice(NODES)), signal.SIGKILL)


def stop_a_node(site, chance):
    site.units[chance.choice(NODES)].process.terminate()


def kill_a_node(site, chance):
    site.units[chance.choice(NODES)].process.kill()


def kill_the_store(site, chance):
    site.units["store"].process.kill()


def kill_the_scheduler(site, chance):
    site.units["scheduler"].process.kill()


def kill_the_service(site, chance):
    site.units["service"].process.kill()


def pull_a_plug(site, chance):
    """Nobody is told that the host's connections are gone."""
    mend = site.network.cut(host := chance.choice(HOSTS))
    site.units[host].process.kill()
    return mend


#: How often each comes up in a round. Those that start processes again cost the most time.
ROUND = {
    cut_a_host: 3,
    cut_one_link: 2,
    cut_the_store: 2,
    delay_packets: 4,
    lose_packets: 4,
    freeze_a_worker: 4,
    freeze_a_server: 2,
    kill_a_worker: 2,
    stop_a_node: 1,
    kill_a_node: 1,
    kill_the_store: 2,
    kill_the_scheduler: 1,
    kill_the_service: 1,
    pull_a_plug: 1,
}


def schedule(chance, count):
    """Each kind once, and then as in `ROUND`, in random order."""
    usual = [fault for fault, times in ROUND.items() for _ in range(times)]
    faults = chance.sample(list(ROUND), len(ROUND))
    while len(faults) < count:
        faults += chance.sample(usual, len(usual))
    return faults[:count]
