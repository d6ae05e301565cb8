import os
import signal
from collections import Counter
from pathlib import Path

import pytest

from jaxcast import devices

os.environ["JAXCAST_OFFLINE"] = "1"
# The tests' tolerances are a CPU's, and several processes could not share an accelerator.
CPU_BY_DEFAULT = "JAX_PLATFORMS" not in os.environ
os.environ.setdefault("JAX_PLATFORMS", "cpu")
pytest_plugins = ["tests.made_runs"]
DATA = os.environ.get("JAXCAST_DATA")


def pytest_report_header():
    reason = " (the tests' default)" if CPU_BY_DEFAULT else ""
    return f"JAX_PLATFORMS: {os.environ['JAX_PLATFORMS']}{reason}"


def pytest_terminal_summary(terminalreporter):
    """Say that an accelerator went untested. Unlike the header, this is shown under -q too."""
    platform = devices.accelerator()
    if CPU_BY_DEFAULT and platform:
        terminalreporter.write_line(
            "These tests ran on the CPU, and not on this machine's accelerator. "
            f"To use it, run pytest in one process with JAX_PLATFORMS={platform},cpu."
        )


def mark_later_cases_slow(items):
    """Of a test with the mark `slow_after(n)`, only the first n cases are quick."""
    seen = Counter()
    for item in items:
        mark = item.get_closest_marker("slow_after")
        if mark:
            seen[item.function] += 1
            if seen[item.function] > mark.args[0]:
                item.add_marker(pytest.mark.slow)


@pytest.hookimpl(tryfirst=True)  # before -m selects by the marks
def pytest_collection_modifyitems(items):
    mark_later_cases_slow(items)
    if not (DATA and Path(DATA, "ETTh1.csv").exists()):
        for item in items:
            if item.get_closest_marker("shared"):
                item.add_marker(pytest.mark.skip(reason="set JAXCAST_DATA to the public data sets"))


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A shell's background job ignores Ctrl-C, and so would the processes that tests interrupt."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def private_cache():
    """Keep compiled programs for the next run of the tests, and out of the user's own cache."""
    from jaxcast.training.compilation import keep_compiled_programs

    os.environ["JAXCAST_CACHE"] = str(Path(__file__).parents[1] / ".test_cache")
    keep_compiled_programs()


@pytest.fixture(scope="session", autouse=True)
def tiny_weights(tmp_path_factory):
    """Chronos-2 is a tiny random model in tests, unless they name the published weights."""
    from tests import made_weights

    folder = made_weights.write(tmp_path_factory.mktemp("weights"))
    os.environ["JAXCAST_WEIGHTS"] = str(folder)
    return folder


@pytest.fixture(scope="session")
def data_dir():
    return Path(DATA)
