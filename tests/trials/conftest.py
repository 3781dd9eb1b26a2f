"""Trials against real servers and separate hosts. `make trials` runs them; `make test` does not."""

import subprocess

import psutil
import pytest
from cluster import kill_tree
from hosts import make_bridge


@pytest.fixture(scope="session", autouse=True)
def no_way_out():
    make_bridge()


@pytest.fixture
def serve(tmp_path):
    """Starts a server that ends with the trial. Its log is in the trial's folder."""
    servers = []

    def start(*command, **options):
        with (tmp_path / f"server-{len(servers)}.log").open("w") as log:
            words = [str(word) for word in command]
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            servers.append(psutil.Popen(words, **{"cwd": tmp_path} | streams | options))
        return servers[-1]

    yield start
    for server in servers:
        kill_tree(server)
        server.wait()
