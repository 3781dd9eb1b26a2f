"""`python -m runbridge.deploy.head OPTIONS` is `ray start --head OPTIONS`, without Ray's probes
of cloud metadata addresses. Workers keep the user's own HOME."""

import sys
import tempfile

if __name__ == "__main__":
    from ray.scripts.scripts import main

    from ..errors import StudyError
    from ..workers.executors.ray_runtime import dashboard_without_probes

    sys.argv[1:1] = ["start", "--head"]
    try:
        with tempfile.TemporaryDirectory() as home, dashboard_without_probes(home):
            main()
    except StudyError as error:
        sys.exit(f"Error: {error}")
