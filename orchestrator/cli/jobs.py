"""`runbridge submit`, `logs` and `stop`: a study as a job on a Ray cluster."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

from typer import Argument, Option

from ...errors import RunError, StudyError, listing
from . import common
from .common import HERE, Budget, Json, Methods, Seed, StoreLocation, StudyFile, Tolerance, Workers
from .reporting import write_beside

if TYPE_CHECKING:
    from ...deploy.client import Cluster, Job

Address = Annotated[
    str | None, Option(metavar="URL", help="The cluster's dashboard, like http://ray-head:8265.")
]
StudyOrJob = Annotated[
    Path, Argument(metavar="STUDY|JOB", help="A study file, for its latest job, or a job's id.")
]


def submit(
    study: StudyFile = HERE,
    address: Address = None,
    method: Methods = None,
    budget: Budget = None,
    tolerance: Tolerance = None,
    seed: Seed = None,
    store: StoreLocation = None,
    workers: Workers = None,
    wait: Annotated[
        bool, Option("--wait", help="Follow the log, then print the result and write the report.")
    ] = False,
    json: Json = False,
) -> None:
    """Run a study as a job on a Ray cluster, or resume it there."""
    from ...deploy import job_request, submission

    definition = common.read_study(study)
    cluster, job_id = submission.submit(
        definition,
        address,
        methods=method,
        overrides=common.overrides(budget, tolerance, seed),
        store=store,
        workers=workers,
        notify=common.notify,
    )
    page = f"{cluster.address}/#/jobs/{job_id}"
    common.notify(f"Submitted {job_id}. Its page in the dashboard: {page}")
    if not wait:
        common.notify(f"To follow it: runbridge logs {job_id} --address {cluster.address} --follow")
        common.print_json({"job": {"id": job_id, "page": page}}) if json else print(job_id)
        return
    ended = _follow(cluster, job_id, sys.stderr)
    if ended.state == "stopped":
        common.notify(_summary(ended))
        raise common.QuietExit(130)
    if ended.exit_status in (1, 2, 130):  # its log has said why
        raise common.QuietExit(ended.exit_status)
    if ended.state == "failed":
        raise RunError(f"{_summary(ended)} Finished runs are kept: submit again to resume.")
    with definition.open_store(store, common.notify, read_only=True) as opened:
        record, executed, checked = job_request.result_of(opened, definition.spec.name, job_id)
    common.print_result(record, executed, checked, json)
    write_beside(definition, record)


def logs(
    study: StudyOrJob = HERE,
    address: Address = None,
    follow: Annotated[bool, Option("--follow", "-f", help="Go on until the job ends.")] = False,
) -> None:
    """Print the log of a study's latest job."""
    cluster, (found, *_) = _find(study, address)
    if follow:
        found = _follow(cluster, found.id, sys.stdout)
    else:
        print(cluster.log(found.id), end="", flush=True)
    common.notify(_summary(found))


def stop(study: StudyOrJob = HERE, address: Address = None) -> None:
    """Stop a study's jobs. Finished runs are kept, and submitting again resumes."""
    cluster, found = _find(study, address)
    running = chosen = [job for job in found if not job.has_ended]
    if not is_job_id(study):
        from ...deploy.submission import is_from

        definition = common.read_study(study)
        chosen = [job for job in running if is_from(definition, job)]
    if running and not chosen:
        raise StudyError(
            f"A study of this name is running as {listing(job.id for job in running)}, but was "
            "submitted from another machine or file. To stop it, give the job's id."
        )
    for job in chosen:
        print(_summary(cluster.stop(job.id)))
    print("Finished runs are kept: submit again to resume." if chosen else _summary(found[0]))


def job() -> None:
    """What `submit` has the cluster run."""
    from ...deploy.job_request import carry_out

    carry_out(common.notify)


def status_of(study: Path, address: str) -> tuple[str, dict[str, object]]:
    """What `status` adds about the latest job: in words, and as JSON."""
    from ...deploy.client import Unreachable

    try:
        _, found = _jobs(study, address)
    except Unreachable as error:
        if is_job_id(study):
            raise
        common.notify(str(error))
        return "The cluster does not answer, so this is from the store alone.", {"job": None}
    if not found:
        return "The cluster has no job of this study.", {"job": None}
    fields = {name: getattr(found[0], name) for name in ("id", "state", "exit_status")}
    return _summary(found[0]), {"job": fields}


def is_job_id(study: Path) -> bool:
    return not (os.path.exists(study) or study.suffix or len(study.parts) != 1)


def _summary(job: "Job") -> str:
    words = f"The job {job.id} {'has' if job.has_ended else 'is'} {job.state}"
    if job.state != "failed":
        return f"{words}."
    if job.exit_status is not None:
        return f"{words}, with exit status {job.exit_status}."
    reason = job.message.strip().partition("\n")[0].rstrip(".")
    return f"{words}: {reason}."


def _jobs(study: Path, address: str | None) -> "tuple[Cluster, list[Job]]":
    from ...deploy.client import Cluster

    if is_job_id(study):
        cluster = Cluster(address)
        if found := [job for job in cluster.jobs() if job.id == str(study)]:
            return cluster, found
        raise StudyError(
            f"{study} is neither a file nor a job at {cluster.address}. Give a study file, or an "
            "id that `runbridge submit` printed."
        )
    from ...deploy.submission import jobs_of

    definition = common.read_study(study)
    cluster = Cluster(address)
    return cluster, jobs_of(cluster, definition)


def _find(study: Path, address: str | None) -> "tuple[Cluster, list[Job]]":
    cluster, found = _jobs(study, address)
    if not found:
        raise StudyError(
            f"The cluster at {cluster.address} has no job of {study}. Start one with `runbridge "
            "submit`. A cluster forgets its jobs when it stops; `runbridge status` needs none."
        )
    return cluster, found


def _follow(cluster: "Cluster", job_id: str, stream: TextIO) -> "Job":
    try:
        return cluster.follow(job_id, lambda text: print(text, end="", file=stream, flush=True))
    except KeyboardInterrupt:
        common.notify(f"The job {job_id} goes on. To end it, use `runbridge stop`.")
        raise common.QuietExit(130) from None
