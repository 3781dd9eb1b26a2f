"""Hundreds of faults in one study, run as a job on a loopback cluster with PostgreSQL.

python benchmarks/chaos.py [SEED]
"""

import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from cluster import Cluster
from havoc import Havoc
from postgres import PASSWORD, PostgresServer
from trial import Trial

FAULTS = {"worker": 110, "database": 45, "node": 25, "driver": 15, "job": 5}
INPUTS = 13
NODES = 3


def main(seed: int) -> None:
    began = time.monotonic()
    with (
        tempfile.TemporaryDirectory() as control,
        PostgresServer() as server,
        Cluster(dashboard=True, PGPASSWORD=PASSWORD) as cluster,
    ):
        for _ in range(NODES):
            cluster.add_node()
        trial = Trial(cluster.private / "study", Path(control), size=INPUTS)
        found = Havoc(cluster, server, trial, seed).wreak(FAULTS)
    rows = {f"Faults: {kind}": found.faults[kind] for kind in FAULTS} | {
        "Jobs submitted": found.jobs,
        "Jobs that gave up": found.gave_up,
        "Runs needed": 2**INPUTS,
        "Runs repeated": found.repeated,
        "Recorded values lost or changed": found.lost_or_changed,
        "Bit-identical to a calm run": found.is_identical,
        "Minutes": round((time.monotonic() - began) / 60, 1),
    }
    for name, figure in rows.items():
        print(f"{name:32}{figure!s:>8}")
    sys.exit(bool(found.lost_or_changed) or not found.is_identical)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 0)
