import json
import tomllib

import pytest

from labd.cli.coating import predicted_curve

SILICON = ("--substrate", "3.5", "--spectrum", "ideal", "--band", "400:1400")


@pytest.fixture
def coating(labd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        outcome = labd("coating", *arguments)
        assert outcome.status == 0, outcome.stderr
        return json.loads(outcome.stdout) if "--json" in arguments else outcome.stdout

    return call


def test_one_wavelength_gives_numbers_and_a_range_gives_lists(coating):
    stack = ("spectrum", "--layer", "1.29:110", "--layer", "1.9:60", "--substrate", "1.52", "--angle", "60")
    one = coating(*stack, "--wavelength", "550", "--json")
    assert (one["R"], one["T"]) == pytest.approx((0.084636, 0.915364), abs=5e-7)
    every = coating(*stack, "--json")
    assert every["R"][every["wavelength_nm"].index(550)] == pytest.approx(one["R"])
    assert "0.084636" in coating(*stack)


def test_a_layer_may_be_a_file_and_millimetres_thick(coating, tmp_path):
    (tmp_path / "pane.csv").write_text("nm,n\n400,1.5\n800,1.5\n")
    pane = ("spectrum", "--substrate", "1", "--wavelength", "600", "--json", "--layer")
    assert coating(*pane, f"{tmp_path / 'pane.csv'}:3mm")["T"] == pytest.approx(0.96 / 1.04)
    assert coating(*pane, "1.5+0i:3000um:coherent")["T"] == pytest.approx(1)


def test_design(coating, tmp_path):
    found = coating("design", "--layers", "2", *SILICON, "--json", "-o", "design.csv")
    assert [row["power_w_m2"] for row in found["designs"]] == pytest.approx([535.5, 714.9, 759.5], abs=0.05)
    assert (tmp_path / "design.csv").read_text().splitlines()[1].startswith("1,1,1.87")
    assert "1.500:102.3 *" in coating("design", *SILICON, "--index", "1.2:1.5")


def test_the_curve_is_the_same_as_a_table_a_scenario_and_an_overlay(coating, tmp_path):
    from pvlib.iam import physical

    expected = pytest.approx(physical(60, n=1.6, K=0), abs=1e-7)
    for name in ("curve.csv", "scenario.toml"):
        coating("iam", "--substrate", "1.6", "--angle", "0:80:30", "-o", name)
    rows = [line.split(",") for line in (tmp_path / "curve.csv").read_text().splitlines()]
    assert [row[0] for row in rows] == ["angle_deg", "0", "30", "60", "80"]
    assert float(rows[3][1]) == expected
    table = tomllib.loads((tmp_path / "scenario.toml").read_text())["sample"]["iam"]
    assert (table[0], table[60], table[-1]) == ([0, 1], [60, expected], [90, 0])
    angles, values = predicted_curve([], "1.6")
    assert (angles[60], values[60], angles[-1]) == (60, expected, 90)


def test_a_predicted_table_is_fitted_back_to_its_film(coating, tmp_path):
    coating("iam", "--layer", "1.29:110", "--angle", "0:80:10", "-o", "curve.csv")
    found = coating("fit", "curve.csv", "--json", "-o", "fit.svg")
    assert (found["index"], found["thickness_nm"]) == pytest.approx((1.29, 110), rel=0.01)
    assert "films that fit as well" in (tmp_path / "fit.svg").read_text()
    assert "1.28 to 1.30" in coating("fit", "curve.csv", "-o", "fit.csv")


@pytest.mark.parametrize(
    ("command", "label"), [("spectrum", "absorbed"), ("iam", "bare"), ("design", "1 layer")]
)
def test_plots_keep_a_file_name_as_text(coating, tmp_path, command, label):
    (tmp_path / "$x^$.csv").write_text("nm,n\n300,1.5\n1200,1.5\n")
    coating(command, "--substrate", "$x^$.csv", "-o", "plot.svg")
    picture = (tmp_path / "plot.svg").read_text()
    assert label in picture and "$x^$.csv" in picture


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("spectrum --layer 1.29:-5", "--layer 1.29:-5: the thickness is -5 nm"),
        ("spectrum --layer 1.29", "INDEX:NANOMETRES"),
        ("spectrum --layer 110:1.29", "thickness come first"),
        ("spectrum --substrate glass", "neither an index"),
        ("spectrum --wavelength 300:1200:1e-9", "limit of 10,000"),
        ("spectrum --angle nan", "angle is nan"),
        ("spectrum -o out.docx", ".csv, .json, .png"),
        ("iam --angle 0:100", "angle is 95"),
        ("iam --spectrum am0", "am1.5g, ideal or a file"),
        ("design --layers 0 --spectrum ideal", "from 1 to 6"),
    ],
)
def test_wrong_usage_is_explained(labd, arguments, message):
    outcome = labd("coating", *arguments.split())
    assert (outcome.status, outcome.stdout) == (2, "")
    assert message in outcome.stderr


def test_an_output_replaces_neither_a_bench_file_nor_the_measured_curve(labd, tmp_path):
    bench, scenario, curve = (tmp_path / name for name in ("bench.toml", "scenario.toml", "curve.csv"))
    labd("init", "--simulated", "-o", bench)
    for path in (scenario, scenario, curve):
        assert labd("coating", "iam", "-o", path).status == 0
    before = bench.read_bytes(), curve.read_bytes()
    assert labd("coating", "iam", "-o", bench).status == 2
    assert labd("coating", "fit", curve, "-o", curve).status == 2
    assert (bench.read_bytes(), curve.read_bytes()) == before
