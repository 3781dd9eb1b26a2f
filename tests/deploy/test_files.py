"""The deployment files, as far as they can be checked without Kubernetes, Slurm or Docker."""

import gzip
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import jsonschema
import pytest
import typer
import yaml
from runbridge.orchestrator.cli import app

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
SCHEMA = ROOT.parent / "shared" / "schemas" / "ray.io_rayjobs.yaml.gz"


def read(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def closed(schema):
    """Kubernetes drops unknown keys in silence, so as published the schema lets a typo pass."""
    schema = dict(schema)
    if "properties" in schema:
        properties = {name: closed(part) for name, part in schema["properties"].items()}
        schema |= {"properties": properties, "additionalProperties": False}
    if "items" in schema:
        schema["items"] = closed(schema["items"])
    return schema


@pytest.mark.skipif(not SCHEMA.exists(), reason="KubeRay's schema is not at hand")
def test_the_rayjob_fits_kuberays_schema():
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    versions = yaml.load(gzip.decompress(SCHEMA.read_bytes()), loader)["spec"]["versions"]
    job = read("rayjob.yaml")
    (schema,) = (one["schema"] for one in versions if job["apiVersion"] == f"ray.io/{one['name']}")
    validator = jsonschema.Draft4Validator(closed(schema["openAPIV3Schema"]))
    validator.validate(job)
    job["spec"]["rayClusterSpec"]["workerGroupSpecs"][0]["template"]["spec"]["contaners"] = []
    assert not validator.is_valid(job)


def test_the_rayjob_scales_retries_and_keeps_its_secrets():
    spec = read("rayjob.yaml")["spec"]
    cluster = spec["rayClusterSpec"]
    assert spec["backoffLimit"] > 0 and spec["shutdownAfterJobFinishes"]
    assert cluster["enableInTreeAutoscaling"] and cluster["authOptions"]["mode"] == "token"
    assert f"ray=={cluster['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()
    (store,) = cluster["headGroupSpec"]["template"]["spec"]["containers"][0]["env"]
    assert store["name"] == "RUNBRIDGE_STORE" and "secretKeyRef" in store["valueFrom"]
    _, command, *arguments = shlex.split(spec["entrypoint"])
    parsed = typer.main.get_command(app).commands[command].make_context(command, arguments)
    assert parsed.params["address"] == "auto"


def test_compose_publishes_on_loopback_alone_and_holds_no_secret():
    services = read("compose.yaml")["services"]
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert len(ports) == 2 and all(port.startswith("127.0.0.1:") for port in ports)
    for service in services.values():
        for name, value in service["environment"].items():
            assert value.startswith("${") or not name.endswith(("PASSWORD", "TOKEN"))
    assert "PGPASSWORD" not in services["worker"]["environment"]
    build = services["head"]["build"]
    assert (DEPLOY / build["context"] / build["dockerfile"]).is_file()


def test_the_image_is_given_every_package():
    allowed = (ROOT / ".dockerignore").read_text().split()
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    for package in settings["tool"]["setuptools"]["packages"][1:]:
        folder = package.split(".")[1]
        assert f"!{folder}" in allowed or f"!{folder}/*.py" in allowed


def test_the_slurm_script_starts_a_node_on_each_host_and_ends_them_all(tmp_path):
    """With stand-ins for Slurm, Ray and runbridge that note how they are called."""
    note = f'echo "$(basename "$0") $*" >> {tmp_path}/calls'
    stand_ins = {
        "scontrol": "echo first; echo second; echo third",
        "srun": 'while [[ $1 == --* ]]; do shift; done; SLURM_CPUS_ON_NODE=16 exec "$@"',
        "python": 'shift 2; exec ray start --head "$@"',
        "ray": f"""
            for word; do
              [[ $word == --temp* ]] && echo 127.0.0.1:6379 > "${{word#*=}}/ray_current_cluster"
            done
            [[ $HOME == {tmp_path} ]] && echo noise >&2 && echo $$ >> {tmp_path}/pids && {note}
            exec sleep 120""",
        "runbridge": f"""
            for _ in {{1..600}}; do (($(wc -l < {tmp_path}/calls) == 3)) && break; sleep 0.1; done
            {note}; exit 7""",
    }
    for name, text in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{text}\n")
        (tmp_path / name).chmod(0o700)
    environment = {
        "PATH": f"{tmp_path}:/usr/bin:/bin",
        "HOME": str(tmp_path),
        "RAY_AUTH_TOKEN": "token",
        "SLURMD_NODENAME": "first",
        "SLURM_JOB_NODELIST": "first,second,third",
        "SLURM_CPUS_ON_NODE": "8",
    }
    command = ["bash", DEPLOY / "slurm.sbatch", "my study.toml", "--method", "exact"]
    ended = subprocess.run(command, env=environment, timeout=100, capture_output=True)
    assert (ended.returncode, ended.stderr) == (7, b"")
    head, *nodes, run = (tmp_path / "calls").read_text().splitlines()
    assert "--head" in head and "--num-cpus=7" in head
    assert nodes == ["ray start --block --address=127.0.0.1:6379 --num-cpus=16"] * 2
    assert run == "runbridge run my study.toml --method exact --address 127.0.0.1:6379"
    assert not any(Path("/proc", pid).exists() for pid in (tmp_path / "pids").read_text().split())


def test_the_oldest_versions_are_the_lower_bounds():
    def release(text):
        return re.sub(r"(\.0)+$", "", text)

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = "\n".join([*project["dependencies"], *project["optional-dependencies"]["postgres"]])
    bounds = re.findall(r"^([\w-]+)(?:\[\w+])?>=([\d.]+)", needs, re.M)
    oldest = dict(re.findall(r"^(.*)==(.*)", (ROOT / "constraints-oldest.txt").read_text(), re.M))
    assert {name: release(oldest.get(name, "")) for name, _ in bounds} == {
        name: release(bound) for name, bound in bounds
    }
