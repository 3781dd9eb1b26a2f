"""A head and two hosts that cannot see the study's folder. One is cut off in mid-study."""

import pytest
from cluster import Command
from hosts import HostCluster
from stored import sql
from trial import Trial


@pytest.mark.parametrize("how", ["submit", "run"])
def test_a_study_outlasts_a_partition(tmp_path, how):
    with HostCluster(dashboard=how == "submit") as cluster:
        kept, lost = cluster.add_node(), cluster.add_node()
        trial = Trial(cluster.private / "study", tmp_path, size=7)
        store = cluster.private / "store.db"
        where = {"submit": [cluster.url, "--wait"], "run": [cluster.address, "--no-report"]}[how]
        trial.tell("dawdle", "all")
        trial.tell("linger", "all")

        def hosts():
            return {host for (host,) in sql(store, "SELECT host FROM runs")}

        options = ("--json", "--store", store, "--address", *where)
        with Command(how, trial.study, *options, env=cluster.environment) as command:
            command.until(trial.starts, "the first run")
            command.until(lambda: hosts() == {kept.host.name, lost.host.name}, "runs on both")
            lost.host.cut_off()
            trial.relent("linger")
            finished = command.end()
        trial.check_printed(finished)
        assert f"{lost.host.name} was lost" in finished.stderr
        assert sql(store, "SELECT * FROM failures") == []
