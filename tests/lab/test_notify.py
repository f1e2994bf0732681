import http.server
import json
import threading

import apprise
import pytest

from labd.bench.file import simulated_bench
from labd.home import home_folder
from tests.processes import SHORT_SETTINGS, write_toml
from tests.support import WARM


@pytest.fixture
def listener(monkeypatch):
    monkeypatch.setattr("labd.report.content.render_html", lambda *_: "the report")  # to be quick
    apprise.Apprise(
        "json://127.0.0.1"
    )  # loads its plug-ins, which can outlast labd's wait on a busy computer

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            server.heard.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(server.answer)
            self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.heard, server.answer = [], 200
        notify = {"urls": [f"json://lab:secret-word@127.0.0.1:{server.server_port}/"], "long_hold_s": 60}
        write_toml(home_folder() / "bench.toml", {**simulated_bench().tables, "notify": notify})
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server
        server.shutdown()


def test_a_long_hold_and_a_failure_are_told(labd, listener, tmp_path):
    scenario = write_toml(
        tmp_path / "s.toml", {**WARM, "faults": [{"kind": "irradiance", "value": 0, "at_s": 30}]}
    )
    assert (
        labd("run", "iam-001", "--scenario", scenario, "--set=hold_limit_s=200", *SHORT_SETTINGS).status == 1
    )
    titles = sorted(message["title"] for message in listener.heard)
    assert titles == ["SIMULATED labd run 1 failed", "SIMULATED labd run 1 has been waiting for 60 s"]
    assert all("irradiance" in message["message"] for message in listener.heard)


def test_a_finish_is_told_and_a_refused_notification_does_no_harm(labd, listener, tmp_path):
    listener.answer = 500
    outcome = labd(
        "run", "iam-001", "--scenario", write_toml(tmp_path / "s.toml", WARM), "--json", *SHORT_SETTINGS
    )
    assert outcome.status == 0
    assert f"a_r = {json.loads(outcome.stdout)['run']['a_r']:.4f}" in listener.heard[0]["message"]
    log = (home_folder() / "logs" / "labd.log").read_text()
    assert "not delivered" in log
    assert "secret-word" not in outcome.stdout + log
    assert b"secret-word" not in (home_folder() / "labd.db").read_bytes()
