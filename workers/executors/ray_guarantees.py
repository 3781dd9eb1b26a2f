"""Check by their effect what the private cluster promises: loopback only, and a token.

The settings that give those differ between releases of Ray, and some are private.
"""

import ipaddress
from contextlib import closing, suppress
from http.client import HTTPConnection

import grpc
import psutil

ANSWER_SECONDS = 60.0
_A_QUESTION_FOR_THE_HEAD = "/ray.rpc.NodeInfoGcsService/GetAllNodeInfo"


def broken_promise(head: str, dashboard: str | None, earlier: set[psutil.Process]) -> str | None:
    """What the cluster does that it must not. `earlier` are children that are not Ray's."""
    addresses = [head.rpartition(":")[0].strip("[]"), *_listening(family() - earlier)]
    if public := [address for address in addresses if not is_loopback(address)]:
        return f"listens on {public[0]}, which other machines may reach"
    if not _head_wants_a_token(head):
        return "does not ask for a token"
    if dashboard and not _dashboard_wants_a_token(dashboard):
        return "has a dashboard that does not ask for a token"
    return None


def family() -> set[psutil.Process]:
    return set(psutil.Process().children(recursive=True))


def is_loopback(text: str) -> bool:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return text == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def _listening(processes: set[psutil.Process]) -> list[str]:
    found = []
    for process in processes:
        with suppress(psutil.Error):
            sockets = process.net_connections("tcp")
            found += [one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN]
    return found


def _head_wants_a_token(address: str) -> bool:
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        try:
            channel.unary_unary(_A_QUESTION_FOR_THE_HEAD)(b"", timeout=ANSWER_SECONDS)
        except grpc.RpcError as refusal:
            return refusal.code() == grpc.StatusCode.UNAUTHENTICATED and "token" in str(refusal)
    return False


def _dashboard_wants_a_token(address: str) -> bool:
    with closing(HTTPConnection(address, timeout=ANSWER_SECONDS)) as connection:
        try:
            connection.request("GET", "/api/jobs/")
            return connection.getresponse().status in (401, 403)
        except OSError:
            return False
