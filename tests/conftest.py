"""With --quick, a test is skipped at the moment that it would start Ray or another program.

That covers PostgreSQL, browsers, clusters and `runbridge` in a process of its own, and needs no
marker that could be forgotten. The processes that runbridge itself starts for a run are allowed.
"""

import sys
from pathlib import Path

import pytest
from runbridge.workers.runners.processes.launcher import launcher

TESTS = str(Path(__file__).parent)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="skip tests that start other programs")


@pytest.fixture(scope="session", autouse=True)
def quick(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("--quick"):
            patch.setattr("ray.init", lambda *_, **__: pytest.skip("it starts Ray"))
            sys.addaudithook(skip_if_a_test_starts_a_program)
        yield


@pytest.fixture(scope="session", autouse=True)
def one_launcher():
    """Otherwise each study would wait for a new process to import pandas."""
    with launcher():
        yield


@pytest.fixture(scope="session", autouse=True)
def no_progress_lines():
    """They come only once a study has taken a while, and no test may depend on that."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("runbridge.orchestrator.execution.progress.QUIET_SECONDS", 3600)
        yield


def skip_if_a_test_starts_a_program(event, _):
    if event == "subprocess.Popen":
        frame = sys._getframe(1)
        while frame.f_globals["__name__"] == "subprocess":
            frame = frame.f_back
        if frame.f_code.co_filename.startswith(TESTS):
            pytest.skip("it starts another program")
