"""The private cluster: whom it listens to and contacts, and the private names that it rests on."""

import inspect
import ipaddress
import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from cluster import Command, clean_environment, fetch, until
from ray._common.usage import usage_lib
from ray._private import ray_constants, services, worker
from ray._private.node import Node
from ray._private.workers import default_worker
from ray.dashboard.modules.job import job_supervisor
from ray.dashboard.modules.usage_stats import usage_stats_head
from runbridge.deploy import interpreter
from runbridge.workers.executors import ray_runtime
from trial import Trial

STRACE = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,sendto,sendmmsg"]
ADDRESS = re.compile(r'inet_addr\("([^"]+)"\)|inet_pton\(AF_INET6, "([^"]+)"')


@pytest.mark.parametrize(
    ("user", "name"),
    [
        (worker.init, "ray._private.utils.get_entrypoint_name()"),
        (worker.init, "ray._private.utils.set_sigterm_handler("),
        (worker.init, "ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV"),
        (worker.listen_error_messages, " print_to_stdstream("),
        (worker.shutdown, "_global_node"),
        (Node.start_head_processes, "self.start_api_server("),
        (Node.start_raylet, "ray_constants.PROCESS_TYPE_RAYLET"),
        (Node.start_gcs_server, "ray_constants.PROCESS_TYPE_GCS_SERVER"),
        (Node, "def dead_processes("),
        (services.get_node_ip_address, "ray_constants.ENABLE_RAY_CLUSTER"),
        (usage_stats_head, '"~/ray_bootstrap_config.yaml"'),
        (usage_lib.get_cluster_config_to_report, "get_cloud_from_metadata_requests"),
        (job_supervisor, "RAY_JOB_CONFIG_JSON_ENV_VAR"),
        (default_worker, "ray_constants.WORKER_PROCESS_SETUP_HOOK_ENV_VAR"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_ray_still_uses_the_private_names_that_we_do(user, name):
    assert name in inspect.getsource(inspect.getmodule(user) if user is worker.init else user)


def test_the_private_names_are_where_we_look_for_them():
    assert all(hasattr(owner, name) for owner, name, _ in ray_runtime.OVERRIDES)
    assert list(interpreter.HOOK) == [ray_constants.WORKER_PROCESS_SETUP_HOOK_ENV_VAR]
    assert ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR in ray_runtime._LOOPBACK_ONLY


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def listeners(process):
    found = set()
    for member in process.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            found |= {one.laddr for one in member.net_connections() if one.status == "LISTEN"}
    return found


def can_trace():
    return shutil.which("strace") and not subprocess.call([*STRACE, "true"])


@pytest.mark.parametrize("dashboard", [False, True], ids=["plain", "dashboard"])
def test_the_private_cluster_keeps_to_loopback(tmp_path, dashboard):
    trial = Trial(tmp_path / "study", tmp_path / "control")
    trial.tell("hold", "010")
    trace, home = tmp_path / "trace", tmp_path / "home"
    home.mkdir()
    with Command(
        *("run", trial.study, "--workers", 1, "--json", "--no-report"),
        *["--dashboard"] * dashboard,
        env=clean_environment(HOME=str(home), RAY_metrics_report_interval_ms="1000"),
        under=[*STRACE, "-o", trace] if can_trace() else [],
    ) as run:
        run.until(lambda: trial.pids("010"), "the held run")
        if dashboard:
            check_dashboard(run)
        listening = listeners(run.process)
        trial.relent("hold")
        trial.check_printed(run.end())
    assert listening
    assert [one for one in listening if not is_loopback(one.ip)] == []
    assert not (home / ".ray" / "auth_token").exists()
    if not trace.exists():
        pytest.skip("The listeners are on loopback; to see what is contacted needs strace")
    contacted = {four or six for four, six in ADDRESS.findall(trace.read_text())}
    assert contacted
    assert [one for one in contacted if not is_loopback(one)] == []


def check_dashboard(run):
    page, metrics = re.findall(r"http://[\w.:/]+", run.said)
    token = Path(re.search(r"which is in (\S+)", run.said)[1]).read_text()
    assert token not in run.said
    until(lambda: "trial worker 1" in fetch(f"{page}/api/v0/actors", token), "the actor's name")
    assert '"entrypoint": "runbridge"' in fetch(f"{page}/api/jobs/", token)
    planned = re.compile(r'ray_runbridge_runs_planned\{.*study="trial".*\} 8')
    until(lambda: planned.search(fetch(metrics, token)), "the metrics")
