"""Start a job with the Python that runs Ray, which need not be the first on the node's PATH."""

import os
import sys

ENTRYPOINT = 'exec "${RUNBRIDGE_PYTHON:-python}" -m runbridge job'
# Ray calls the function that this names in the worker that then starts the entrypoint.
HOOK = {"__RAY_WORKER_PROCESS_SETUP_HOOK_ENV_VAR": f"{__name__}.announce"}


def announce() -> None:
    os.environ["RUNBRIDGE_PYTHON"] = sys.executable
