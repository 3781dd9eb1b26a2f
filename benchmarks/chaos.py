"""A thousand faults in one study, run as a job on separate test hosts with PostgreSQL.

make faults, or: tests/trials/isolated python benchmarks/chaos.py [SEED [SHARE [MINUTES]]]

SHARE scales the number of faults. None strikes after MINUTES, and the table counts those that did.
"""

import math
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from havoc import Findings, Havoc
from hosts import HostCluster
from postgres import PASSWORD, PostgresServer
from trial import Trial

FAULTS = {
    "run": 80,  # its process is killed
    "worker": 40,
    "node": 6,
    "short_partition": 300,
    "long_partition": 6,
    "connection": 382,  # to the database, which drops it
    "read_only": 120,
    "database": 60,
    "driver": 4,
    "job": 2,
}
NODES = 3
RUNS_A_FAULT = 8
QUICK_TO_GIVE_UP = {"health_check_timeout_ms": 3000, "health_check_failure_threshold": 5}


def main(seed: int = 0, share: float = 1.0, minutes: float = math.inf) -> None:
    faults = {kind: math.ceil(count * share) for kind, count in FAULTS.items()}
    inputs = max(10, math.ceil(math.log2(RUNS_A_FAULT * sum(faults.values()))))
    began = time.monotonic()
    with (
        tempfile.TemporaryDirectory() as control,
        PostgresServer() as server,
        HostCluster(dashboard=True, system_config=QUICK_TO_GIVE_UP, PGPASSWORD=PASSWORD) as cluster,
    ):
        for _ in range(NODES):
            cluster.add_node_and_wait()
        trial = Trial(
            cluster.private / "study", Path(control), inputs, forecast='process = "reused"'
        )
        found = Havoc(cluster, server, trial, seed).wreak(
            faults, "linger", show_progress, 60 * minutes
        )
    rows = {f"Faults: {kind}": found.faults[kind] for kind in FAULTS} | {
        "Faults in all": found.faults.total(),
        "Jobs submitted": found.jobs,
        "Jobs that gave up": found.gave_up,
        "Runs needed": 2**inputs,
        "Runs repeated": found.repeated,
        "Recorded values lost or changed": found.lost_or_changed,
        "Bit-identical to a calm run": found.is_identical,
        "Minutes": round((time.monotonic() - began) / 60, 1),
    }
    for name, figure in rows.items():
        print(f"{name:32}{figure!s:>8}")
    sys.exit(bool(found.lost_or_changed) or not found.is_identical)


def show_progress(found: Findings) -> None:
    if found.faults.total() % 25 == 0:
        print(f"{time.strftime('%X')} {found.faults.total()} faults", file=sys.stderr)


if __name__ == "__main__":
    main(*(kind(text) for kind, text in zip((int, float, float), sys.argv[1:], strict=False)))
