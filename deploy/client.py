"""Ray's Jobs API, over HTTP.

Ray's own client lets RAY_ADDRESS override the address that it is given, and has no timeouts.
"""

import json
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from hashlib import sha256
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urljoin, urlsplit
from urllib.request import Request, build_opener

from ..errors import RunError, StudyError
from .credentials import TOKEN_ADVICE, Redirects, credentials, find_token, origin

ADDRESS_VARIABLES = ("RAY_API_SERVER_ADDRESS", "RAY_ADDRESS")
GREETING_SECONDS = 15.0
ANSWER_SECONDS = 300.0
POLL_SECONDS = 0.5
POLL_ANSWER_SECONDS = 60.0
OUTAGE_SECONDS = 30.0
"""How long a job is followed through a cluster that does not answer."""
_LIKE = "Give the address of the cluster's dashboard, like --address http://ray-head:8265"


class Unreachable(StudyError):
    """The head does not answer, or a proxy in front of it says so."""


@dataclass(frozen=True)
class Job:
    id: str
    state: str
    """pending, running, stopped, succeeded or failed."""
    exit_status: int | None
    message: str
    labels: Mapping[str, str]

    @property
    def has_ended(self) -> bool:
        return self.state not in ("pending", "running")


class Cluster:
    def __init__(self, address: str | None) -> None:
        self.address = _checked(address)
        self._token = find_token()
        self._headers, self._opener = credentials(self._token), build_opener(Redirects)
        about = self._call("GET", "version", seconds=GREETING_SECONDS)
        if not isinstance(about, dict) or "ray_version" not in about:
            raise StudyError(f"What answers at {self.address} is not Ray's Jobs API. {_LIKE}.")
        self.ray_version: str = about["ray_version"]

    def submit(
        self,
        job_id: str,
        entrypoint: str,
        archive: bytes,
        environment: Mapping[str, str],
        labels: Mapping[str, str],
    ) -> None:
        """Start a job with the zip archive as its working folder.

        Anyone who can see the job can read the other arguments, so they must hold no secret.
        """
        package = f"_ray_pkg_{sha256(archive).hexdigest()[:40]}.zip"
        # Asking for the package first keeps Ray from deleting it before the job starts.
        self._call("GET", f"packages/gcs/{package}")
        self._call("PUT", f"packages/gcs/{package}", archive)
        job = {
            "submission_id": job_id,
            "entrypoint": entrypoint,
            "runtime_env": {"working_dir": f"gcs://{package}", "env_vars": environment},
            "metadata": labels,
        }
        self._call("POST", "jobs/", json.dumps(job).encode())

    def jobs(self) -> list[Job]:
        """Newest first."""
        submitted = [job for job in self._call("GET", "jobs/") if job.get("submission_id")]
        return [_job(job) for job in sorted(submitted, key=lambda job: -(job["start_time"] or 0))]

    def job(self, job_id: str) -> Job:
        return _job(self._call("GET", f"jobs/{job_id}", seconds=POLL_ANSWER_SECONDS))

    def log(self, job_id: str) -> str:
        return self._call("GET", f"jobs/{job_id}/logs", seconds=POLL_ANSWER_SECONDS)["logs"]

    def stop(self, job_id: str) -> Job:
        self._call("POST", f"jobs/{job_id}/stop", b"")
        return self.follow(job_id, lambda _: None)

    def follow(self, job_id: str, show: Callable[[str], object]) -> Job:
        """Pass on a job's log as it grows, until the job ends."""
        shown, answered = 0, time.monotonic()
        while True:
            try:
                job, log = self.job(job_id), self.log(job_id)
            except StudyError as error:
                if time.monotonic() - answered > OUTAGE_SECONDS:
                    raise RunError(
                        f"{error}\nThe job {job_id} was last seen unfinished. Its finished runs "
                        "are in the store: see `runbridge status`, and submit again to resume."
                    ) from None
            else:
                show(log[shown:])
                shown, answered = len(log), time.monotonic()
                if job.has_ended:
                    return job
            time.sleep(POLL_SECONDS)

    def _call(
        self, method: str, path: str, body: bytes | None = None, seconds: float = ANSWER_SECONDS
    ) -> Any:
        """The answer as JSON, or None if it is something else."""
        kind = "application/zip" if method == "PUT" else "application/json"
        headers = self._headers | {"Content-Type": kind}
        request = Request(f"{self.address}/api/{path}", body, headers, method=method)
        try:
            with self._opener.open(request, timeout=seconds) as response:
                answer = response.read()
        except HTTPError as error:
            with error:
                if error.code == 404 and path.startswith(("version", "packages")):
                    return None
                raise self._refusal(error) from None
        except (OSError, HTTPException, ValueError) as error:
            reason = "it does not speak HTTP" if isinstance(error, HTTPException) else error
            raise Unreachable(
                f"The cluster at {self.address} cannot be reached "
                f"({getattr(reason, 'reason', reason)}). Check that it is running. {_LIKE}."
            ) from None
        try:
            return json.loads(answer)
        except ValueError:
            if method == "GET" and path.startswith("jobs"):  # a proxy's login page, say
                raise StudyError(f"What answers at {self.address} is not Ray's Jobs API.") from None
            return None

    def _refusal(self, error: HTTPError) -> StudyError:
        place = origin(urljoin(error.url, error.headers.get("Location", "")))
        if place != origin(self.address):
            return StudyError(
                f"{self.address} redirects to {place}, which is sent no token and no study. If "
                "that is the cluster, give its address. If it is a login page, put the header "
                "that it issues in RAY_JOB_HEADERS."
            )
        if error.code in (401, 403):
            problem = "refuses the token" if self._token else "wants a token"
            return StudyError(f"The cluster at {self.address} {problem}. {TOKEN_ADVICE}")
        last_line = error.read().decode(errors="replace").strip().rpartition("\n")[2][:300]
        return (Unreachable if error.code in (502, 503, 504) else StudyError)(
            f"The cluster at {self.address} answers {error.code}: {last_line or error.reason}\n"
            "Look at its dashboard, then try again."
        )


def _job(fields: dict[str, Any]) -> Job:
    return Job(
        fields["submission_id"],
        fields["status"].lower(),
        fields.get("driver_exit_code"),
        fields.get("message") or "",
        fields.get("metadata") or {},
    )


def _checked(address: str | None) -> str:
    address = next(filter(None, [address, *map(os.environ.get, ADDRESS_VARIABLES)]), None)
    if address is None:
        raise StudyError(f"No cluster is named. {_LIKE}, or set {ADDRESS_VARIABLES[0]}.")
    try:
        url = urlsplit(address.strip() if "://" in address else f"http://{address.strip()}")
        is_web = url.scheme in ("http", "https") and url.hostname and url.port != 0
    except ValueError:
        url, is_web = None, False
    if "@" in address:  # the message must not repeat the password
        raise StudyError(f"A cluster's address takes no password. {TOKEN_ADVICE}")
    if url is None or not is_web or address == "auto":
        raise StudyError(f"{address!r} is not the address of a Jobs API. {_LIKE}.")
    return f"{url.scheme}://{url.netloc}{url.path.rstrip('/')}"
