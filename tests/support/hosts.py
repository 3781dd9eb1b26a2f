"""Test hosts: each has its own address, name and mounts, on a bridge that leads nowhere else.

They can be made only under tests/trials/isolated.
"""

import itertools
import socket
import subprocess

from cluster import Cluster

NETWORK = "10.99.0"
HUB = f"{NETWORK}.1"  # the address of whoever makes the hosts
_numbers = itertools.cycle(range(2, 255))


def ip(words, under=()):
    subprocess.run([*under, "ip", *words.split()], check=True)


def make_bridge():
    links = {name for _, name in socket.if_nameindex()}
    if "hub" not in links:
        assert links == {"lo"}, "This makes network links: run it under tests/trials/isolated"
        # Without an address of its own, a bridge takes another whenever a host comes or goes.
        ip("link add hub address 02:00:00:00:00:01 type bridge")
        ip(f"addr add {HUB}/24 dev hub")
        ip("link set hub up")


class Host:
    def __init__(self):
        make_bridge()
        number = next(_numbers)
        self.name, self.address = f"host{number}", f"{NETWORK}.{number}"
        keep = ["unshare", "--net", "--uts", "sh", "-c", f"hostname {self.name}; echo; exec cat"]
        self._keeper = subprocess.Popen(keep, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._keeper.stdout.readline()
        self.enter = ["nsenter", "--target", str(self._keeper.pid), "--net", "--uts"]
        ip(f"link add {self.name} type veth peer name eth0 netns {self._keeper.pid}")
        ip(f"link set {self.name} master hub up")
        for words in (f"addr add {self.address}/24 dev eth0", "link set eth0 up", "link set lo up"):
            ip(words, self.enter)

    def cut_off(self):
        """Packets vanish both ways. The host's own link stays up, so it is told nothing."""
        ip(f"link set {self.name} nomaster")

    def reconnect(self):
        ip(f"link set {self.name} master hub")

    def remove(self):
        ip(f"link delete {self.name}")
        self._keeper.communicate()


class HostCluster(Cluster):
    """A cluster whose head is here, and whose nodes are each on a host of their own."""

    def __init__(self, **options):
        make_bridge()
        super().__init__(**options)
        self.address = self.address.replace("127.0.0.1", HUB)
        self._head["node_ip_address"] = HUB

    def __exit__(self, *_):
        for node in list(self.nodes):
            self.remove_node(node)
        super().__exit__()

    def add_node(self, cpus=1, **variables):
        host = Host()
        node = super().add_node(cpus, host.enter, host.address, **variables)
        node.host = host
        return node

    def remove_node(self, node):
        super().remove_node(node)
        node.host.remove()
