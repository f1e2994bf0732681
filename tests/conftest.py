import gc
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from labd.__main__ import ALLOCATIONS_PER_COLLECTION

# The arrays are small, and several workers share the cores, so more threads only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(ALLOCATIONS_PER_COLLECTION)  # as the command line does

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

PUBLIC_DATA = Path(os.environ.get("LABD_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")

NO_PORT_LIST = "Wine lacks CM_MapCrToWin32Err, which pyserial needs to list the serial ports"
# These files and tests are for Windows too, but Wine cannot run them.
NOT_UNDER_WINE = {
    "tests/sim/test_peers.py": NO_PORT_LIST,
    "tests/sim/test_pyvisa_sim.py": NO_PORT_LIST,
}


def skip_under_wine(node):
    if sys.platform == "win32" and node.nodeid in NOT_UNDER_WINE:
        from tests.windows import IS_WINE

        if IS_WINE:
            pytest.skip(NOT_UNDER_WINE[node.nodeid])


class Module(pytest.Module):
    def collect(self):
        skip_under_wine(self)  # before the file's imports fail
        return super().collect()


def pytest_pycollect_makemodule(module_path, parent):
    return Module.from_parent(parent, path=module_path)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that tests/slow.txt lists")


@pytest.hookimpl(tryfirst=True)  # before -m chooses by the marks
def pytest_collection_modifyitems(config, items):
    """Mark the slow tests. They are left out only if no test, mark or path was asked for."""
    lines = (Path(__file__).parent / "slow.txt").read_text(encoding="utf-8").splitlines()
    listed = {line for line in lines if line and not line.startswith("#")}
    slow = {
        item for item in items if listed & {item.nodeid.partition("::")[0], item.nodeid.partition("[")[0]}
    }
    for item in slow:
        item.add_marker(pytest.mark.slow)
    is_chosen = (
        config.args_source == config.ArgsSource.ARGS or config.option.keyword or config.option.markexpr
    )
    if not (config.option.slow or is_chosen):
        config.hook.pytest_deselected(items=list(slow))
        items[:] = [item for item in items if item not in slow]


def pytest_runtest_setup(item):
    skip_under_wine(item)


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Every test has a LABD_HOME of its own."""
    monkeypatch.setenv("LABD_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def public_data():
    """Other people's files, read in place. Without them a test skips, except in CI."""
    if not PUBLIC_DATA.is_dir():
        refuse = pytest.fail if os.environ.get("CI") else pytest.skip
        refuse("the public data files are not here; point LABD_TEST_DATA at them")
    return PUBLIC_DATA


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str


@pytest.fixture
def labd(capsys, monkeypatch):
    """Run the command line in this process: ``labd("fit", path, "--json")``."""
    from labd.cli import main

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["labd", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Outcome(
            ended.value.code or 0, *(text.replace(os.linesep, "\n") for text in capsys.readouterr())
        )

    return call
