"""One simulated run with holds and rejected readings, made once for all tests that read it."""

import json
import os
import subprocess
import sys

import pytest

AWKWARD_NAMES = ["<script>alert(1)</script>", "=1+1", r"$\frac$", "../x", "Проба 試料"]

SCENARIO = """
[[faults]]
kind = "irradiance"
value = 900
at_s = 120
duration_s = 60
"""


@pytest.fixture
def run(tmp_path_factory, monkeypatch):
    """The document of run 1, with LABD_HOME pointing at its store."""
    home = tmp_path_factory.getbasetemp() / "stored-run"
    monkeypatch.setenv("LABD_HOME", str(home))
    if not (home / "run.json").exists():
        home.mkdir(exist_ok=True)
        (home / "dip.toml").write_text(SCENARIO)
        command = [
            "run",
            "iam-001",
            "--sample",
            "cell 7",
            "--scenario",
            os.fspath(home / "dip.toml"),
            "--json",
        ]
        ended = subprocess.run([sys.executable, "-m", "labd", *command], capture_output=True, check=True)
        (home / "run.json").write_bytes(ended.stdout)
    return json.loads((home / "run.json").read_bytes())


def failed(document):
    """What the run's document would be had the lamp gone out."""
    bare = {key: value for key, value in document.items() if key != "analysis_results"}
    return bare | {
        "measurements": [],
        "run": document["run"] | {"status": "failed", "reason": "the lamp went out"},
    }
