"""Start or join Ray. Every import of a private name of Ray's is in this file.

Left alone, Ray listens on the LAN, uploads usage figures and probes cloud metadata addresses.
The cluster that is started here does none of that.
"""

import logging
import os
import re
import secrets
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import ray
from ray._private import ray_constants, utils, worker
from ray._private.node import Node
from ray._raylet import AuthenticationTokenLoader  # pyright: ignore[reportAttributeAccessIssue]
from ray.exceptions import OutOfMemoryError, RayError, RayTaskError

from ...errors import RunError, StudyError
from ..runners.scratch import MARK, scratch_folder

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
_LOOPBACK_ONLY = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_GRAFANA_HOST": "DISABLED",
    "RAY_PROMETHEUS_HOST": "DISABLED",
}
OVERRIDES: list[tuple[object, str, object]] = [
    (ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
    # The command line would go in Ray's record of the job, and may hold a password.
    (utils, "get_entrypoint_name", lambda: "runbridge"),
    (utils, "set_sigterm_handler", lambda _: None),
    # News of dead workers would go to standard output, which is for results.
    (worker, "print_to_stdstream", lambda *_, **__: None),
]
SILENT_SECONDS = 10.0
_RESUME = "Finished runs are kept: repeat the command to resume."
_LONGEST_TEMPORARY_FOLDER = 35  # Ray adds about 70 bytes, and a socket's path holds 107


@contextmanager
def connected(
    address: str | None, cpus: int | None, dashboard: bool, notify: Callable[[str], None]
) -> Iterator[bool]:
    """Use the Ray that this process has, the one at `address`, or else a private one.

    It gives whether the cluster is the private one, which cannot grow.
    """
    if ray.is_initialized():
        yield False
        return
    if address is None and "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ:
        address = os.environ.get("RAY_ADDRESS")  # a job belongs on the cluster that started it
    with ExitStack() as stack:
        stack.enter_context(patch.dict(os.environ, _QUIET))
        for override in OVERRIDES:
            stack.enter_context(patch.object(*override))
        settings = {} if address else _private_cluster(stack, cpus, dashboard)
        # Ray remembers the first token that it reads, and this one may differ.
        AuthenticationTokenLoader.instance().reset_cache()
        stack.callback(AuthenticationTokenLoader.instance().reset_cache)
        stack.callback(ray.shutdown)
        # Without SPT_NOENV, a process that renames itself hides its variables, and so the mark.
        family = {} if address else {MARK: settings["_temp_dir"], "SPT_NOENV": "1"}
        with patch.dict(os.environ, family), _own_sigterm_handler():
            url = _init(address, settings).dashboard_url
        if dashboard and url:
            notify(f"The Ray dashboard is at http://{url} while the study runs.")
            if not address:
                notify(_access_notice(settings["_temp_dir"]))
        yield not address


def live_nodes(notify: Callable[[str], None]) -> list[dict[str, float]]:
    """The resources of each. Ray ends a driver whose own node or head is lost, and says little."""
    ended = dict(worker._global_node.dead_processes()) if worker._global_node else {}
    if ray_constants.PROCESS_TYPE_RAYLET in ended or ray_constants.PROCESS_TYPE_GCS_SERVER in ended:
        raise RunError(f"Ray has stopped on this machine. {_RESUME}")
    silence = f"The cluster's head does not answer, and Ray will soon give it up. {_RESUME}"
    alarm = threading.Timer(SILENT_SECONDS, notify, [silence])
    alarm.start()
    try:
        return [node["Resources"] for node in ray.nodes() if node["Alive"]]
    finally:
        alarm.cancel()


def account_of(error: RayError) -> str:
    """Why a worker ended. Ray's own words run to pages, and list other processes' arguments."""
    if isinstance(error, OutOfMemoryError):
        return "Its node ran out of memory."
    if isinstance(error, RayTaskError):
        return f"{type(error.cause).__name__}: {error.cause}"
    last_line = str(error).strip().rpartition("\n")[2]
    return re.split(" Worker exit type| Death reason", last_line)[0][:400]


def _init(address: str | None, settings: dict[str, Any]) -> Any:
    try:
        return ray.init(
            address or "local", log_to_driver=False, logging_level=logging.ERROR, **settings
        )
    except Exception as error:
        if address:
            raise StudyError(
                f"The Ray cluster at {address} cannot be joined: {error}\nCheck the address (the "
                "head's HOST:6379, from one of its nodes) and RAY_AUTH_TOKEN. From any other "
                "machine, use `runbridge submit`."
            ) from None
        raise StudyError(
            f"Ray did not start: {error}\nTo run without it, use --executor inline."
        ) from None


def _private_cluster(stack: ExitStack, cpus: int | None, dashboard: bool) -> dict[str, Any]:
    token = {"RAY_AUTH_TOKEN": secrets.token_hex(32)}  # and so none is written to ~/.ray
    stack.enter_context(patch.dict(os.environ, _LOOPBACK_ONLY | token))
    stack.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
    parent = None if len(tempfile.gettempdir()) + 12 <= _LONGEST_TEMPORARY_FOLDER else "/tmp"
    folder = stack.enter_context(scratch_folder("rb-", parent))
    start_api_server = Node.start_api_server

    def start_without_probes(node: Node, **options: Any) -> None:
        # The dashboard asks three clouds who it is, unless it finds this file in its home.
        if dashboard:
            Path(folder, "ray_bootstrap_config.yaml").write_text("{}")
            user_base = os.environ.get("PYTHONUSERBASE", str(Path.home() / ".local"))
            with patch.dict(os.environ, HOME=folder, PYTHONUSERBASE=user_base):
                start_api_server(node, **options)

    stack.enter_context(patch.object(Node, "start_api_server", start_without_probes))
    return {"num_cpus": cpus, "include_dashboard": dashboard, "_temp_dir": folder}


def _access_notice(folder: str) -> str:
    # Notices end up in logs, so the token goes to a folder that only this user can read.
    file = Path(folder, "token")
    file.write_text(os.environ["RAY_AUTH_TOKEN"])
    metrics = f"http://127.0.0.1:{ray.nodes()[0]['MetricsExportPort']}/metrics"
    return f"It asks for a token, which is in {file} (metrics: {metrics})."


@contextmanager
def _own_sigterm_handler() -> Iterator[None]:
    """Ray's core puts in a handler that prints a stack; the caller's is put back."""
    previous = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if previous is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, previous)
