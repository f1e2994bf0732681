"""The examples of docs/own-driver.md and docs/instruments.md, as they stand there."""

import re
import socketserver
import sys
import threading
import tomllib
from pathlib import Path

import pytest
import tomli_w
from labd_drivers.catalogue import BUILT_IN, find_driver

from labd.bench.file import simulated_bench
from labd.bench.simulation import serving
from labd.errors import InputError
from tests.support import bench_with

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (DOCS / page).read_text(encoding="utf-8"))


DRIVER, CHECK = blocks("own-driver.md", "python")
TABLE, PACKAGE = map(tomllib.loads, blocks("own-driver.md", "toml"))


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The page's module and entry point, as pip would leave them."""
    (tmp_path / "acme_probe.py").write_text(DRIVER, encoding="utf-8")
    (record := tmp_path / "acme_probe-1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-probe\nVersion: 1.0\n")
    ((group, points),) = PACKAGE["project"]["entry-points"].items()
    (record / "entry_points.txt").write_text(f"[{group}]\nacme = {points['acme']}\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("acme_probe", None)


@pytest.fixture
def probe_address():
    namespace = {}
    exec(CHECK.partition("settings =")[0], namespace)

    class Probe(socketserver.BaseRequestHandler):
        def handle(self):
            while request := self.request.recv(100):
                self.request.sendall(namespace["answer"](request))

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Probe) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"
        server.shutdown()


def test_the_example_keeps_the_contract(installed):
    namespace = {"AcmeProbe": find_driver("thermometer", TABLE["thermometer"]["driver"])}
    exec(CHECK, namespace)
    assert namespace["clauses"] == ["reads", "silent", "late", "disconnect", "garbage", "late identity"]


@pytest.mark.parametrize("name", [TABLE["thermometer"]["driver"], "acme"])
def test_labd_check_reads_the_example(installed, probe_address, labd, tmp_path, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "200")
    path = tmp_path / "bench.toml"
    with serving(simulated_bench(), None, path):
        tables = tomllib.loads(path.read_text())
        tables["thermometer"] = TABLE["thermometer"] | {"driver": name, "address": probe_address}
        path.write_text(tomli_w.dumps(tables))
        outcome = labd("check", "--bench", path)
    assert outcome.status == 0, outcome.stderr
    assert "ACME T100,4711" in outcome.stdout
    assert re.search(r"(24\.96|25\.0) °C", outcome.stdout)


@pytest.mark.parametrize(
    ("role", "table", "complaint"),
    [
        ("shutter", {"driver": "acme"}, "cannot be the shutter: it lacks set_open, is_open"),
        ("thermometer", {"driver": "acme_prob:AcmeProbe"}, "No module named 'acme_prob'"),
        ("thermometer", {"driver": "acme_probe:math"}, "not a subclass"),
        ("thermometer", {"driver": "acne"}, "acme"),
        ("thermometer", {"driver": "acme", "channel": 5}, "thermometer.channel"),
    ],
)
def test_a_mistake_in_naming_it_is_explained(installed, role, table, complaint):
    with pytest.raises(InputError, match=complaint):
        bench_with({role: table})


@pytest.mark.parametrize(
    "text",
    blocks("rig.md", "toml") + blocks("instruments.md", "toml"),
    ids=lambda text: text.split('"')[1],
)
def test_the_instrument_pages_tables_are_accepted(text):
    tables = {
        role: table | {"address": f"sim:{table['address']}"} for role, table in tomllib.loads(text).items()
    }
    entries = bench_with(tables).entries
    assert all(entries[role].settings.driver == table["driver"] for role, table in tables.items())


def test_the_manual_says_which_instruments_each_driver_is_for():
    page = (DOCS / "instruments.md").read_text(encoding="utf-8")
    assert [name for names in BUILT_IN.values() for name in names if f"`{name}`" not in page] == []
