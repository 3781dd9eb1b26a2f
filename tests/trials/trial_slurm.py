"""deploy/slurm.sbatch on Debian's Slurm, with a controller here and two hosts."""

import json
import os
import re
import secrets
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from cluster import DEADLINE_SECONDS, clean_environment, until
from folders import write
from hosts import HUB, Host
from stored import sql

SCRIPT = Path(__file__).parents[2] / "deploy" / "slurm.sbatch"
MODEL = """
    import os, socket, time

    def forecast(a, b, c, d, e, f, notes):
        with open(f"{notes}/{socket.gethostname()}", "w") as note:
            note.write(os.environ["HOME"])
        time.sleep(2 * (len(os.listdir(notes)) < 2))  # so that the other host gets some
        return a * b * c * d * e * f
    """


@pytest.fixture
def slurm(serve):
    """The hosts' names, and the environment for Slurm's commands."""
    hosts = [Host(), Host()]
    names = [host.name for host in hosts]
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.chmod(folder, 0o755)  # munged insists
        settings = {
            "ClusterName": "trial",
            "SlurmctldHost": f"{socket.gethostname().partition('.')[0]}({HUB})",
            "SlurmUser": "root",
            "AuthInfo": f"socket={folder}/munge",
            "StateSaveLocation": folder,
            "SlurmdSpoolDir": f"{folder}/%n",
            "SlurmdPidFile": f"{folder}/%n.pid",
            "SlurmctldPidFile": f"{folder}/controller.pid",
            "ProctrackType": "proctrack/linuxproc",
            "MailProg": "/bin/true",
            "NodeName": f"{','.join(names)} CPUs=1 RealMemory=2000",
            "PartitionName": "all Nodes=ALL Default=YES",
        }
        addresses = {"localhost": "127.0.0.1", socket.gethostname(): HUB}
        addresses |= {host.name: host.address for host in hosts}
        files = {
            "slurm.conf": "".join(f"{name}={value}\n" for name, value in settings.items()),
            "hosts": "".join(f"{address} {name}\n" for name, address in addresses.items()),
            "key": secrets.token_hex(64),
        }
        write(Path(folder), files)
        os.chmod(f"{folder}/key", 0o400)
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        environment = clean_environment(SLURM_CONF=f"{folder}/slurm.conf", PATH=path)
        named = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"']
        named.append(f"{folder}/hosts")
        places = (f"--{name}-file={folder}/{name}" for name in ("key", "pid", "seed", "log"))
        serve("munged", "--foreground", "--force", f"--socket={folder}/munge", *places)
        until(Path(folder, "munge").exists, "munged")
        serve(*named, "slurmctld", "-D", env=environment)
        for host in hosts:
            serve(*host.enter, *named, "slurmd", "-D", env=environment)
        idle = ["sinfo", "--noheader", "--states=idle", "--format=%D"]
        until(lambda: subprocess.run(idle, env=environment, stdout=-1).stdout == b"2\n", "Slurm")
        yield names, environment
    for host in hosts:
        host.remove()


def test_the_script_runs_a_study_on_both_hosts_and_ends_quietly(slurm, tmp_path):
    names, environment = slurm
    home, notes, study = tmp_path / "home", tmp_path / "notes", tmp_path / "study"
    home.mkdir()
    notes.mkdir()
    lines = ["[forecast]", 'python = "model.py:forecast"', "[methods.exact]", "[inputs]"]
    lines += [f"{name} = {{ before = 1, after = 2 }}" for name in "abcdef"]
    write(study, {"model.py": MODEL, "study.toml": "\n".join([*lines, f'notes.both = "{notes}"'])})
    subprocess.run(
        ["sbatch", "--wait", "--nodes=2", "--output=said", SCRIPT, "study.toml"],
        cwd=study,
        env=environment | {"HOME": str(home)},
        timeout=2 * DEADLINE_SECONDS,
        check=True,
    )
    (result,) = json.loads((study / "study.report" / "attribution.json").read_text())["results"]
    assert result["contributions"] == pytest.approx(dict.fromkeys("abcdef", 63 / 6) | {"notes": 0})
    makers = sql(study / ".runbridge" / "store.db", "SELECT DISTINCT host FROM runs")
    assert sorted(host for (host,) in makers) == sorted(names)
    assert [(notes / name).read_text() for name in names] == [str(home)] * 2
    said = (study / "said").read_text()
    assert not re.search("error|traceback|cancel|abort|early", said, re.IGNORECASE), said
