"""The RayJob before a real Kubernetes API server, and the Compose file before Compose.

No operator, pod or container runs.
"""

import gzip
import json
import os
import secrets
import subprocess
from pathlib import Path

import pytest
from cluster import clean_environment, free_port, until

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared" / "schemas" / "ray.io_rayjobs.yaml.gz"
DEFINITION = Path(os.environ.get("RAYJOB_CRD", SHARED))


@pytest.fixture
def kubectl(serve, tmp_path):
    token, port, etcd = secrets.token_hex(16), free_port(), f"http://127.0.0.1:{free_port()}"
    (tmp_path / "tokens").write_text(f"{token},trial,trial,system:masters")
    subprocess.run(["openssl", "genrsa", "-out", tmp_path / "key"], check=True)
    serve("etcd", f"--listen-client-urls={etcd}", f"--advertise-client-urls={etcd}")
    options = {
        "etcd-servers": etcd,
        "bind-address": "127.0.0.1",
        "advertise-address": "127.0.0.1",
        "secure-port": port,
        "endpoint-reconciler-type": "none",
        "cert-dir": ".",
        "token-auth-file": "tokens",
        "service-account-issuer": "trial",
        "service-account-key-file": "key",
        "service-account-signing-key-file": "key",
    }
    serve("kube-apiserver", *(f"--{name}={value}" for name, value in options.items()))
    command = ["kubectl", f"--server=https://127.0.0.1:{port}", f"--token={token}"]
    command += ["--certificate-authority=apiserver.crt", "--cache-dir=cache"]

    def call(*words, given=None):
        return subprocess.run(
            [*command, *words], input=given, cwd=tmp_path, capture_output=True, text=True
        )

    until(lambda: not call("get", "namespace", "default").returncode, "the API server")
    return call


@pytest.mark.skipif(not DEFINITION.exists(), reason="set RAYJOB_CRD to KubeRay's RayJob CRD")
def test_kubernetes_takes_the_rayjob_and_not_a_misspelt_one(kubectl):
    with (gzip.open if DEFINITION.suffix == ".gz" else open)(DEFINITION, "rt") as file:
        kubectl("create", "-f", "-", given=file.read()).check_returncode()
    until(lambda: not kubectl("get", "rayjobs").returncode, "the new kind")
    manifest, apply = (ROOT / "deploy" / "rayjob.yaml").read_text(), ("apply", "--validate=strict")
    misspelt = kubectl(*apply, "-f", "-", given=manifest.replace("maxReplicas", "maxReplica"))
    assert "unknown field" in misspelt.stderr
    assert "runbridge-study created" in kubectl(*apply, "-f", "-", given=manifest).stdout


def test_compose_reads_its_file_and_insists_on_the_secrets():
    command = ["docker-compose", "-f", ROOT / "deploy" / "compose.yaml", "config", "--format=json"]
    without = subprocess.run(command, env=clean_environment(), capture_output=True, text=True)
    assert without.returncode and "Set " in without.stderr
    given = clean_environment(RAY_AUTH_TOKEN="token", PGPASSWORD="password")
    services = json.loads(subprocess.check_output(command, env=given))["services"]
    assert {port["host_ip"] for one in services.values() for port in one.get("ports", ())} == {
        "127.0.0.1"
    }
    assert services["worker"]["environment"] == {
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": "token",
    }
