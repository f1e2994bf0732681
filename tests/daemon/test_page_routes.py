"""The routes behind the page, in this process and behind the guard."""

import json
import re
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from labd.daemon import page
from labd.daemon.access import AccessCheck
from labd.daemon.server import build_app
from labd.lab.owner import BenchOwner
from labd.lab.worker import Worker
from labd.protocol.definition import load_protocol
from labd.results import load_run
from labd.store import queue
from labd.store.database import Database
from tests.formats.samples import A_R, CLEAN, a_r_of, text
from tests.homes import measure
from tests.support import SHORT, WARM, bench_with, carry_out, submit

TOKEN = "the-token"


@pytest.fixture
def database():
    with Database() as database:
        yield database


@pytest.fixture
def stranger(database):
    app = build_app(Worker(database, BenchOwner(bench_with())))
    return TestClient(AccessCheck(app, TOKEN, [], is_loopback=True), base_url="http://localhost:8853")


@pytest.fixture
def api(stranger):
    stranger.headers["Authorization"] = f"Bearer {TOKEN}"
    return stranger


def upload(api, content, name="sweep.csv"):
    return api.post("/api/files", params={"name": name}, content=content).json()["id"]


def refusal(response):
    assert response.status_code == 400
    return response.json()["detail"]


def test_a_browser_without_the_token_is_told_how_to_get_in(stranger):
    for path in ("/", "/docs", "/api/runs/1/report"):
        shown = stranger.get(path, headers={"Accept": "text/html,*/*"})
        assert shown.status_code == 401 and "labd serve" in shown.text and "<form" in shown.text
        assert TOKEN not in shown.text
    assert "Bearer" in stranger.get("/api/runs").json()["detail"]


def test_every_file_that_the_page_needs_is_served_and_none_writes_markup(api):
    folder = Path(page.__file__).parent
    for path in re.findall(r'(?:src|href)="(/[^"]+)"', api.get("/").text):
        assert api.get(path).status_code == 200, path
    for path in folder.rglob("*.js"):
        script = api.get(f"/{path.relative_to(folder).as_posix()}")
        assert script.headers["Content-Type"].startswith("text/javascript")
        assert not re.search(r"innerHTML|outerHTML|insertAdjacentHTML|document\.write", script.text), path
        assert 'type: "number"' not in script.text, path  # Chromium drops a decimal comma there
    assert api.get("/__init__.py").status_code == 404


def test_the_description_shows_the_document_and_unknown_keys_survive(api):
    described = api.get("/openapi.json").json()
    for path, method in [("/api/runs/{run_id}", "get"), ("/api/fit", "post"), ("/api/results", "get")]:
        answer = described["paths"][path][method]["responses"]["200"]["content"]["application/json"]
        assert answer["schema"]["$ref"].endswith("/Document")
    assert "iam_curve" in described["components"]["schemas"]["AnalysisResults"]["properties"]
    assert "iam_curve" in api.get("/docs").text

    document = api.post("/api/fit", content=CLEAN).json()
    document["lims"] = {"order": 7}
    document["sample_info"]["batch"] = "B2"
    assert api.post("/api/fit", content=json.dumps(document)).json() == document
    file_id = upload(api, json.dumps(document), "result.json")
    assert api.get("/api/results", params={"source": file_id}).json() == document


def test_an_upload_is_read_as_the_user_chooses(api):
    file_id = upload(api, text("x;y;z", "{a};{i};7"), "C:\\data\\sweep.csv")
    source = {"source": file_id}
    assert [file["name"] for file in api.get("/api/files").json()] == ["sweep.csv"]
    assert "sweep.csv" in refusal(api.get("/api/results", params=source))
    assert api.get(f"/api/files/{file_id}/table").json()["headers"] == ["x", "y", "z"]

    api.put(f"/api/files/{file_id}", json={"columns": {"angle": "1", "isc": "2"}})
    columns = api.get(f"/api/files/{file_id}/table").json()["columns"]
    assert [column["quantity"] for column in columns] == ["angle", "isc", None]
    found = api.get("/api/results/summary", params=source).json()
    assert a_r_of(found["document"]) == pytest.approx(A_R, abs=1e-4)
    assert any(re.search("not used.*z", line.get("text", ""), re.IGNORECASE) for line in found["summary"])

    assert "cover_mm" in refusal(api.put(f"/api/files/{file_id}", json={"settings": {"cover_mm": -1}}))
    assert api.get(f"/api/files/{file_id}").json()["options"]["columns"] == {"angle": "1", "isc": "2"}
    assert api.delete(f"/api/files/{file_id}").status_code == 204
    assert "no uploaded file" in refusal(api.get("/api/results", params=source))


def test_a_source_is_never_a_path_and_uploads_have_limits(api, tmp_path, monkeypatch):
    (tmp_path / "sweep.csv").write_text(CLEAN)
    for source in (tmp_path / "sweep.csv", "../labd", "file-1"):
        assert "neither" in refusal(api.get("/api/results", params={"source": str(source)}))
    assert "empty" in refusal(api.post("/api/files", content=b""))
    assert api.post("/api/files", content=b" " * 20_000_001).status_code == 413
    monkeypatch.setattr("labd.lab.sources.MOST_UPLOADS", 1)
    upload(api, CLEAN + " " * 1_000_001)
    assert "Remove one first" in refusal(api.post("/api/files", content=CLEAN))


def test_energy_and_comparison_are_those_of_the_terminal(api, labd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sweep.csv").write_text(CLEAN)
    file_id = upload(api, CLEAN)
    energy = api.get("/api/results/energy", params={"source": file_id, "tilt": 40, "sky": "isotropic"}).json()
    assert energy["energy"] == json.loads(
        labd("energy", "sweep.csv", "--tilt=40", "--sky=isotropic", "--json").stdout
    )
    compared = api.get("/api/results/compare", params={"source": [file_id, file_id]}).json()
    assert compared["comparison"] == json.loads(labd("compare", "sweep.csv", "sweep.csv", "--json").stdout)
    assert "2 to 8" in refusal(api.get("/api/results/compare", params={"source": file_id}))
    assert "tilt" in refusal(api.get("/api/results/energy", params={"source": file_id, "tilt": 100}))
    assert "site.epw" in refusal(
        api.post("/api/results/energy", params={"source": file_id, "name": "site.epw"}, content=CLEAN)
    )


def test_runs_are_found_amended_and_exported(api, database):
    bench, settings = bench_with(), {**SHORT, "customer": "Müller", "cover_mm": 3.2}
    carry_out(database, submit(database, bench, WARM, settings, sample_id="M71"), bench)
    removed = submit(database, bench, sample_id="M72")
    with database.writing() as connection:
        queue.remove_run(connection, removed)

    def found(**search):
        return [run["id"] for run in api.get("/api/runs", params=search).json()]

    assert (found(), found(removed=False), found(text="MÜLL"), found(until="2020-01-01")) == (
        ["2", "1"],
        ["1"],
        ["1"],
        [],
    )
    api.post(
        "/api/runs/1/amendments", json={"changes": {"sample_id": "M17"}, "reason": "typo", "author": "Kim"}
    )
    description = {each["key"]: each["value"] for each in api.get("/api/runs/1/description").json()}
    assert description["sample_info.sample_id"] == "M17" and "sweep.repeats" not in description
    assert api.get("/api/samples").json() == ["M17"]
    assert (
        api.get("/api/samples/details", params={"sample_id": "M17"}).json()["settings"]["setup.cover_mm"]
        == 3.2
    )

    points = api.get("/api/results/export/pan", params={"source": "last"})
    assert points.headers["Content-Disposition"] == 'attachment; filename="SIMULATED-run-1-M17-pan.txt"'
    assert "SIMULATED" in json.loads(points.headers["Labd-Notes"])[0]
    assert api.get("/api/results/export/json", params={"source": 1}).json() == load_run(1)


def test_the_form_has_a_labs_own_details_and_every_default_is_accepted(api, home):
    folder = home / "protocols" / "ours"
    folder.mkdir(parents=True)
    schema = load_protocol("iam-001").schema
    schema["properties"]["sample_info"]["properties"]["batch"] = {
        "type": "integer",
        "description": "From the ERP.",
    }
    (folder / "schema.json").write_text(json.dumps(schema))
    assert api.get("/api/protocols").json() == ["iam-001", str(folder)]

    settings = {
        each["key"]: each for each in api.post("/api/protocol", json={"name": str(folder)}).json()["settings"]
    }
    batch = settings["sample_info.batch"]
    assert (batch["label"], batch["help"], batch["kind"], batch["group"]) == (
        "Batch",
        "From the ERP.",
        "number",
        "Sample",
    )
    assert "TOPCon" in settings["sample_info.technology"]["choices"]
    defaults = {key: each["value"] for key, each in settings.items() if each["value"] is not None}
    assert (
        api.post("/api/estimate", json={"protocol": str(folder), "settings": defaults}).json()["duration_s"]
        > 60
    )


def test_a_run_is_found_by_words_and_by_each_number_of_its_report(api, labd):
    measure(sample_id="M17", customer="Acme Solar", report_number="R-1")
    measure(sample_id="M18", customer="Acme Solar")
    measure(sample_id="run 1", customer="Zenith")
    labd("amend", 2, "--set", "report_number=Q-9", "--reason", "It was missing.")
    wanted = {"solar m17": [1], "acme zenith": [], "run 1": [3, 1], "#2": [2], "r-1": [1], "q-9 acme": [2]}
    for words, runs in wanted.items():
        assert [int(run["id"]) for run in api.get("/api/runs", params={"text": words}).json()] == runs, words
    assert "at most 20 words" in refusal(api.get("/api/runs", params={"text": " ".join(map(str, range(21)))}))


@pytest.mark.parametrize("date", ["yesterday", "03.12.2026", "2026-13-01"])
def test_a_test_date_is_a_date(api, date):
    measure()
    refused = api.post("/api/runs/1/amendments", json={"changes": {"test_date": date}, "reason": "x"})
    assert "year-month-day" in refusal(refused)


def test_an_amendment_tells_of_the_other_azimuth(labd):
    labd("run", "--sample=M17", "--azimuth=0,90", "--set=angles_deg=0,20,40,60,80", "--set=iv_points=0")
    assert "Run 2 is the same request" in labd("amend", 1, "--set=customer=Acme", "--reason=x").stderr
    assert "same request" not in labd("amend", 1, 2, "--set=customer=Zenith", "--reason=x").stderr


def test_an_unknown_setting_gets_a_short_answer(labd):
    refused = labd("run", "--set", "qqq=1")
    assert refused.status == 2 and "qqq" in refused.stderr and len(refused.stderr) < 200
