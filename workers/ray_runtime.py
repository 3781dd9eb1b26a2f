"""Start or join Ray. Every use of a private name of Ray's is in this file.

Left alone, Ray listens on the LAN, uploads usage figures and probes cloud metadata addresses.
The cluster that is started here does none of that.
"""

import logging
import os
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
from ray._private import ray_constants, utils
from ray._private.node import Node
from ray._raylet import AuthenticationTokenLoader
from ray.exceptions import OutOfMemoryError, RayError, RayTaskError

from ..errors import StudyError
from .scratch import scratch_folder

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
        # Ray puts the command line in its record of the job, and a password may be in that.
        stack.enter_context(patch.object(utils, "get_entrypoint_name", lambda: "runbridge"))
        stack.enter_context(patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
        settings = {} if address else _private_cluster(stack, cpus, dashboard)
        # Ray remembers the first token that it reads, and this one may differ.
        AuthenticationTokenLoader.instance().reset_cache()
        stack.callback(AuthenticationTokenLoader.instance().reset_cache)
        stack.callback(ray.shutdown)
        with _own_sigterm_handler():
            url = _init(address, settings).dashboard_url
        if dashboard and url:
            notify(f"The Ray dashboard is at http://{url} while the study runs.")
            if not address:
                notify(_access_notice(settings["_temp_dir"]))
        yield not address


def account_of(error: RayError) -> str:
    """Why a worker ended. Ray's own words run to pages, and list other processes' arguments."""
    if isinstance(error, OutOfMemoryError):
        return "Its node ran out of memory."
    if isinstance(error, RayTaskError):
        return f"{type(error.cause).__name__}: {error.cause}"
    last_line = str(error).strip().rpartition("\n")[2]
    return last_line.partition(" Some common causes")[0].partition(" There are some pot")[0][:400]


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
    """`ray.init` replaces the handler for SIGTERM; the caller's is put back."""
    previous = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if previous is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, previous)
