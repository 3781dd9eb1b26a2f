"""A real Ray cluster on loopback, and studies to run on it, for tests and benchmarks.

with Cluster(dashboard=True) as cluster:
    node = cluster.add_node(cpus=2)
    finished = runbridge("run", study, "--address", cluster.address, env=cluster.environment)
    node.kill()

Each node is a process that runs this file. It listens on 127.0.0.1 and contacts nothing else.
"""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

import psutil

DEADLINE_SECONDS = 240
NO_PROBES = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_GRAFANA_HOST": "DISABLED",
    "RAY_PROMETHEUS_HOST": "DISABLED",
}
QUICK_TO_NOTICE = {
    "health_check_initial_delay_ms": 1000,
    "health_check_period_ms": 500,
    "metrics_report_interval_ms": 1000,
}


def clean_environment(**variables):
    """Without the settings of whoever runs the tests."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("RAY_", "RUNBRIDGE_", "PG", "KUBERNETES_"))
    }
    return kept | {"OMP_NUM_THREADS": "1", "no_proxy": "*"} | variables


def until(condition, what):
    """What the condition gives, once that is true."""
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}"
        time.sleep(0.05)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def fetch(url, token):
    request = urllib.request.Request(url, headers={"Authorization": f"Bearer {token}"})
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(request, timeout=DEADLINE_SECONDS) as response:
        return response.read().decode()


class Command:
    """`runbridge ...` in a process of its own, which ends with the `with` block at the latest."""

    def __init__(self, *arguments, env=None, cwd=None, under=()):
        self._folder = tempfile.TemporaryDirectory()
        self._files = [Path(self._folder.name, name) for name in ("out", "err")]
        with self._files[0].open("w") as out, self._files[1].open("w") as err:
            self.process = psutil.Popen(
                [*under, sys.executable, "-m", "runbridge", *map(str, arguments)],
                env=env or clean_environment(),
                cwd=cwd,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            kill_tree(self.process)
            self.process.wait()
        self._folder.cleanup()

    @property
    def said(self):
        return self._files[1].read_text()

    def until(self, condition, what):
        def unless_ended():
            has_ended = self.process.poll() is not None
            found = condition()
            assert found or not has_ended, f"It ended before {what}:\n{self.said}"
            return found

        return until(unless_ended, what)

    def end(self, status=0):
        until(lambda: self.process.poll() is not None, "the command's end")
        out, err = (file.read_text() for file in self._files)
        assert status is None or self.process.returncode == status, err
        return subprocess.CompletedProcess((), self.process.returncode, out, err)


def runbridge(*arguments, status=0, **options):
    with Command(*arguments, **options) as command:
        return command.end(status)


def kill_tree(process):
    with suppress(psutil.NoSuchProcess):
        for member in (process, *process.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                member.kill()


class Node:
    def __init__(self, settings, environment, under):
        self.process = psutil.Popen(
            [*under, sys.executable, __file__, json.dumps(settings)],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd="/",
        )
        self._about = None

    @property
    def about(self):
        """Waits until the node is up."""
        self._about = self._about or json.loads(self.process.stdout.readline())
        return self._about

    def processes(self, containing):
        found = []
        for process in self.process.children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                found += [process] * (containing in " ".join(process.cmdline()))
        return found

    def kill(self):
        """As if its power were cut."""
        kill_tree(self.process)
        self.process.wait()
        self.process.stdin.close()
        self.process.stdout.close()


class Cluster:
    """The head has no CPUs, so every run is on a node. `variables` go to the head alone."""

    def __init__(self, dashboard=False, system_config=None, **variables):
        self.token = secrets.token_hex(16)
        self.environment = clean_environment(
            RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=self.token, **NO_PROBES
        )
        self.address = f"127.0.0.1:{free_port()}"
        self.url = f"http://127.0.0.1:{free_port()}"
        self.nodes = []
        self._head = {
            "num_cpus": 0,
            "node_ip_address": "127.0.0.1",
            "gcs_server_port": int(self.address.rpartition(":")[2]),
            "include_dashboard": dashboard,
            "dashboard_port": int(self.url.rpartition(":")[2]),
            "_system_config": QUICK_TO_NOTICE | (system_config or {}),
        }
        self._variables = variables

    def __enter__(self):
        self.home = Path(tempfile.mkdtemp(prefix="rb-", dir="/tmp"))
        # Without this file in its home, the dashboard asks three clouds who it is.
        (self.home / "ray_bootstrap_config.yaml").write_text("{}")
        self.private = self.home / "private"
        """A folder that only the head and the tests see, where namespaces are allowed."""
        self.private.mkdir()
        # `ray start` writes this. Without it, a job may be sent to another test's cluster.
        (self.home / "ray").mkdir()
        (self.home / "ray" / "ray_current_cluster").write_text(self.address)
        self.head = self._start(self._head, self._variables, ())
        try:
            assert self.head.about
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in (*self.nodes, self.head):
            node.kill()
        shutil.rmtree(self.home, ignore_errors=True)

    def add_node(self, cpus=1, under=(), address="127.0.0.1", **variables):
        """It does not wait: a driver takes the node up when it comes."""
        hide = 'mount -t tmpfs none "$0" && exec "$@"'
        if can_mount():
            under = [*under, "unshare", "--mount", "sh", "-c", hide, self.private]
        settings = {"num_cpus": cpus, "gcs_address": self.address, "node_ip_address": address}
        self.nodes.append(self._start(settings, variables, under))
        return self.nodes[-1]

    def add_node_and_wait(self):
        """Ray gives a node 30 s to start, which a busy machine may miss."""
        for _ in range(6):
            node = self.add_node()
            with suppress(ValueError):
                return node.about and node
            self.remove_node(node)
        raise TimeoutError("No node would start")

    def remove_node(self, node):
        self.nodes.remove(node)
        node.kill()

    def workers(self):
        return [worker for node in self.nodes for worker in node.processes("ray::")]

    def api(self, path):
        return json.loads(fetch(f"{self.url}/api/{path}", self.token))

    def _start(self, settings, variables, under):
        home = {"HOME": str(self.home), "PYTHONUSERBASE": os.path.expanduser("~/.local")}
        sockets = self.home / secrets.token_hex(4)  # nodes that start together would pick the same
        settings = settings | {
            "temp_dir": str(self.home / "ray"),
            "raylet_socket_name": f"{sockets}-raylet",
            "plasma_store_socket_name": f"{sockets}-plasma",
        }
        return Node(settings, self.environment | home | variables, under)


def can_mount():
    command = ["unshare", "--mount", "mount", "-t", "tmpfs", "none", "/tmp"]
    return bool(shutil.which("unshare")) and not subprocess.call(command, stderr=subprocess.DEVNULL)


def _be_a_node(settings):
    from ray._private import utils
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    if not settings.get("include_dashboard"):
        Node.start_api_server = lambda *_, **__: None
    if "gcs_address" in settings:  # its agent then loads none of the dashboard, and starts sooner
        utils.get_dashboard_dependency_error = ImportError
    parameters = RayParams(
        num_gpus=0,
        object_store_memory=100 * 2**20,
        min_worker_port=0,
        max_worker_port=0,
        node_manager_port=0,
        dashboard_agent_listen_port=free_port(),
        metrics_export_port=free_port(),
        include_log_monitor=False,
        no_monitor=True,
        **settings,
    )
    Node(parameters, head="gcs_address" not in settings)
    print(json.dumps({"metrics_port": parameters.metrics_export_port}), flush=True)
    sys.stdin.read()  # so it ends with the tests, however they end


if __name__ == "__main__":
    _be_a_node(json.loads(sys.argv[1]))
