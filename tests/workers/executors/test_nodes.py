"""Unequal nodes and lost ones, on one real cluster."""

import os
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import pytest
from cluster import DEADLINE_SECONDS, Cluster, until
from folders import write
from ray._private import ray_constants
from ray.util import placement_group_table
from runbridge import RunError, Study
from runbridge.orchestrator.execution.checking import second_opinions
from runbridge.store import Store
from runbridge.workers.executors import pool
from runbridge.workers.executors.ray_runtime import connected
from stored import sql
from trial import Trial

MODEL = """
    import os, time

    def forecast(a, b, c, notes):
        node = os.environ["NODE"]
        with open(f"{notes}/nodes", "a") as file:
            print(node, file=file)
        is_first = open(f"{notes}/nodes").readline().strip() == node
        TROUBLE
        return a * b * c
    """
LACKS_A_LIBRARY = "is_first and __import__('curvelib')"


@pytest.fixture(scope="module")
def cluster():
    with (
        Cluster() as started,
        patch.dict(os.environ, started.environment, clear=True),
        patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False),
        patch.object(second_opinions, "LONGEST_SECONDS", DEADLINE_SECONDS),
    ):
        nodes = [started.add_node(NODE=name) for name in "AB"]
        with connected(started.address, None, False, print):
            assert all(node.about for node in nodes)
            yield started
            states = {group["state"] for group in placement_group_table().values()}
            assert states == {"REMOVED"}


def study(folder, trouble, forecast=""):
    lines = ["[forecast]", 'python = "model.py:forecast"', forecast, "[methods.exact]", "[inputs]"]
    lines += [f"{name} = {{ before = 1, after = 2 }}" for name in "abc"]
    lines.append(f'notes.both = "{folder}"')
    files = {"model.py": MODEL.replace("TROUBLE", trouble), "study.toml": "\n".join(lines)}
    return Study.load(write(folder / "study", files))


@pytest.mark.parametrize("forecast", ["", "check = false"])
def test_the_first_node_lacks_a_library_and_the_only_worker_moves(
    cluster, tmp_path, capsys, forecast
):
    result = study(tmp_path, LACKS_A_LIBRARY, forecast).run(workers=1)["exact"]
    assert result.contributions.tolist() == pytest.approx([7 / 3] * 3 + [0])
    first, *others = (tmp_path / "nodes").read_text().split()
    assert first not in others
    said = capsys.readouterr().err
    assert re.search(rf"The node {socket.gethostname()} is set aside.*curvelib", said)
    assert sql(tmp_path / "study/.runbridge/store.db", "SELECT * FROM failures") == []


def test_a_model_that_fails_everywhere_is_blamed_and_no_node(cluster, tmp_path, capsys):
    with pytest.raises(RunError, match=r"(?s)before and after runs failed.*curvelib"):
        study(tmp_path, "import curvelib").run(workers=1)
    assert len((tmp_path / "nodes").read_text().split()) == 3  # one second opinion
    assert "set aside" not in capsys.readouterr().err


def test_a_node_that_gives_other_figures_makes_no_run(cluster, tmp_path):
    waits = "while a != b and len(set(open(f'{notes}/nodes'))) < 2: time.sleep(0.05)"
    result = study(tmp_path, f"a *= 1 if is_first else 3\n        {waits}").run()["exact"]
    assert result.contributions.tolist() == pytest.approx([7 / 3] * 3 + [0])
    assert any("gave other figures" in warning for warning in result.warnings)


def test_a_node_stays_set_aside_through_a_chain(cluster, tmp_path):
    waits = "while a != b and len(set(open(f'{notes}/nodes'))) < 2: time.sleep(0.05)"
    write(
        tmp_path, {"model.py": MODEL.replace("TROUBLE", f"c *= 3 - 2 * is_first\n        {waits}")}
    )
    inputs = {name: {"values": [1, 2, 4]} for name in "abc"} | {"notes": {"both": str(tmp_path)}}
    chain = Study(
        tmp_path, periods=[1, 2, 3], forecast={"python": "model.py:forecast"}, inputs=inputs
    )
    assert chain.run()["auto"].contributions.tolist() == pytest.approx([21] * 3 + [0])
    first, *others = (tmp_path / "nodes").read_text().split()
    assert len(others) - others.count(first) == 1  # its one check


def test_a_node_that_cannot_start_a_worker_is_set_aside(cluster, tmp_path, capsys):
    broken = write(tmp_path / "packages", {"pydantic.py": "import no_such_package"})
    node = cluster.add_node(cpus=2, PYTHONPATH=str(broken))
    assert node.about
    with pytest.raises(RunError, match=f"Workers cannot start on {socket.gethostname()}"):
        study(tmp_path, "", "cpus = 2").run()
    cluster.remove_node(node)
    assert "is set aside" in capsys.readouterr().err


def test_a_lost_node_uses_up_no_try(cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(pool, "MOST_CRASHES", 1)
    trial = Trial(cluster.private / "lost", tmp_path, size=1)
    trial.tell("hold", "1")
    with ThreadPoolExecutor(1) as thread:
        result = thread.submit(Study.load(trial.study).run, workers=1)
        (pid,) = until(lambda: trial.pids("1"), "the held run")
        with Store(trial.store, read_only=True) as store:

            def held():
                return [run for one in store.claims() for run in one.running if "x0" in run.run]

            assert until(held, "the run to be listed")[0].host == socket.gethostname()
        (node,) = (one for one in cluster.nodes if pid in [p.pid for p in one.processes("")])
        cluster.remove_node(node)
        trial.relent("hold")
        trial.check(result.result(DEADLINE_SECONDS)["exact"].contributions)
    assert f"the node {socket.gethostname()} was lost" in capsys.readouterr().err
