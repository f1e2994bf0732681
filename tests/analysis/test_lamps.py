"""The lamp, the mask, the rear and the stage's sine error: on supplied sweeps, and on the simulator's rays."""

import json
from pathlib import Path

import numpy as np
import pytest
import tmm

import labd
from labd.optics import lamps
from tests.support import QUICK, WARM, combine, simulate
from tests.survey.benches import ONE_MODEL, Trial, lamp_bench

CASES = Path(__file__).parent / "lamps"
TRUTH = json.loads((CASES / "truth.json").read_text(encoding="utf-8"))
SPECTRA = np.genfromtxt(CASES / "spectra.csv", delimiter=",", names=True)


def spectrum(name):
    return np.column_stack([SPECTRA["wavelength_nm"], SPECTRA[name]]).tolist()


def fit(name, settings=None, **changes):
    case = TRUTH[name]
    settings = {**ONE_MODEL, **case["settings"], **(settings or {})}
    return labd.analyze_file(CASES / f"{name}.csv", setup=case["setup"] | changes, settings=settings)


def curve(document, key="iam"):
    return np.array([point[key] for point in document["analysis_results"]["iam_curve"]])


def error(name, document):
    return curve(document)[:-1] - TRUTH[name]["iam"]


def problems(document):
    return [c["name"] for c in document["analysis_results"]["validation"]["checks"] if c["status"] != "pass"]


WARNED = {"blue_halogen": ["lamp"], "tandem": ["lamp"], "clear_rear": ["rear"]}


@pytest.mark.parametrize("name", TRUTH)
def test_each_case_is_within_its_uncertainty_or_says_why_not(name):
    document = fit(name)
    assert problems(document) == WARNED.get(name, [])
    if name not in WARNED:
        assert (np.abs(error(name, document)) <= curve(document, "uncertainty")[:-1]).all()
        assert np.abs(error(name, document)).max() < 0.01


@pytest.mark.parametrize(
    "name", ["coated_led", "coated_halogen", "coated_xenon", "two_layers_led", "plain_led"]
)
def test_a_measured_spectrum_stands_above_the_kind(name):
    document = fit(name, lamp="sun", lamp_spectrum=spectrum(TRUTH[name]["setup"]["lamp"]))
    assert np.abs(error(name, document)).max() < 0.005
    changes = sum(np.array(each["change"]) for each in document["analysis_results"]["corrections"])
    assert curve(document, "iam_as_read") + changes == pytest.approx(curve(document))


def test_with_no_lamp_class_a_is_assumed_and_budgeted_and_nothing_is_corrected():
    assumed, sun = (fit("coated_led", lamp=lamp)["analysis_results"] for lamp in (None, "sun"))
    assert [point["iam"] for point in assumed["iam_curve"]] == [point["iam"] for point in sun["iam_curve"]]
    assert "class A" in " ".join(assumed["setup"]["assumed"])
    # The supplied figure for a marginal lamp of class A is 0.004.
    assert 0.004 < 2 * assumed["uncertainty_budget"]["terms"]["lamp"]["standard_uncertainty"][10] < 0.008
    assert "lamp" not in sun["uncertainty_budget"]["terms"]


@pytest.mark.parametrize(
    ("settings", "changes"),
    [
        ({}, {"lamp_spectrum": [[600, 0], [630, 1], [660, 0]]}),
        ({}, {"lamp_spectrum": [row for row in spectrum("halogen") if row[0] <= 780]}),
        ({"technology": "tandem"}, {}),
        ({"surface": "bare"}, {}),
        ({"spectrum": "AM0"}, {}),
    ],
)
def test_where_no_correction_is_sound_none_is_made(settings, changes):
    document = fit("coated_halogen", settings, **changes)
    assert problems(document) == ["lamp"]
    assert "lamp" not in [each["name"] for each in document["analysis_results"]["corrections"]]


def test_the_first_page_and_the_energy_say_that_a_curve_holds_only_for_its_lamp(labd, tmp_path):
    source = tmp_path / "tandem.json"
    source.write_text(json.dumps(fit("tandem", rear="clear", cover_mm=20, lamp_distance_m=200)))
    labd("report", source, "-o", tmp_path / "report.html")
    first_page, _, rest = (tmp_path / "report.html").read_text("utf-8").partition("1  Method")
    assert "holds only for this lamp" in first_page and "the loss in sunlight can differ" in rest
    assert "It does not cover a shadow" in rest
    assert "only for the lamp" in json.loads(labd("energy", source, "--json").stdout)["notes"][0]


def test_a_cell_that_sees_only_the_led_s_colours_needs_less_correction():
    def change(**setup):
        corrections = fit("coated_led", **setup)["analysis_results"]["corrections"]
        return next(each["change"][10] for each in corrections if each["name"] == "lamp")

    assert abs(change(spectral_response=[[420, 0], [430, 1], [690, 1], [700, 0]])) < abs(change()) / 5


def test_the_usual_glasses_agree_with_tmm():
    current = np.zeros(len(lamps.WAVELENGTHS_NM))
    current[[75, 300]] = 1.0  # 450 and 900 nm

    def entering(angle_deg):
        layers, angle = ([1, 1.2, 1.526], [np.inf, 85, np.inf]), np.radians(angle_deg)
        through = sum(tmm.coh_tmm(side, *layers, angle, nm)["T"] for side in "sp" for nm in (450, 900))
        return through * np.exp(-0.008 / np.sqrt(1 - (np.sin(angle) / 1.526) ** 2))

    angles_deg = np.array([35.0, 63.0, 80.0])
    expected = [entering(angle) / entering(0) for angle in angles_deg]
    assert lamps.glass_curves(current, angles_deg)[1] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", range(9))
def test_each_glass_under_each_lamp_is_corrected_to_the_sun(seed):
    outcome = Trial(lamp_bench(seed)).outcome("a spectrum")
    assert outcome.passed and outcome.largest_error < 0.006


def test_a_file_can_be_named_only_in_the_terminal_and_the_bench_file(labd, tmp_path):
    fine_nm = np.linspace(360, 1160, 3648)
    rows = np.column_stack([fine_nm, np.interp(fine_nm, SPECTRA["wavelength_nm"], SPECTRA["white_led"])])
    np.savetxt(tmp_path / "led.csv", rows, delimiter=",")
    (tmp_path / "bench.toml").write_text('[setup]\nlamp_spectrum = "led.csv"\n')
    given = [["--bench", tmp_path / "bench.toml"], [f"--set=lamp_spectrum={CASES / 'spectra.csv'}#white_led"]]
    first, second = (
        json.loads(labd("fit", CASES / "coated_led.csv", *each, "--json").stdout) for each in given
    )
    assert (
        curve(first) == pytest.approx(curve(second), abs=2e-4)
        and curve(first)[10] < curve(first, "iam_as_read")[10] - 0.015
    )
    assert len(first["analysis_results"]["setup"]["stated"]["lamp_spectrum"]) <= 400
    several = labd("fit", CASES / "coated_led.csv", f"--set=lamp_spectrum={CASES / 'spectra.csv'}")
    assert several.status == 2 and "FILE#COLUMN" in several.stderr


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (str(CASES / "spectra.csv"), "only the terminal"),
        ([[0.4, 1], [0.9, 1]], "in nm"),
        ([[400, 1], [900, -1]], "below"),
    ],
)
def test_a_wrong_spectrum_is_refused(table, cause):
    with pytest.raises(labd.InputError, match=cause):
        fit("coated_led", lamp_spectrum=table)


def test_a_lost_spectrum_refuses_a_run_and_never_the_safe_state(labd, home):
    labd("init", "--simulated", "--lamp-kind", "halogen")
    text = (home / "bench.toml").read_text("utf-8")
    assert '\nlamp = "halogen"' in text
    (home / "bench.toml").write_text(text.replace("# lamp_spectrum", "lamp_spectrum"), "utf-8")
    assert labd("safe").status == 0
    for command in ("run", "check"):
        assert "lamp.csv" in "".join(vars(labd(command)).get(stream) for stream in ("stdout", "stderr"))
    assert json.loads(labd("runs", "--json").stdout) == []


EXACT = {"lamp": "sun", "source_radius_deg": 0, "stage_sine_error_deg": 0}


@pytest.mark.parametrize("azimuth_deg", [0, 45, 90])
@pytest.mark.parametrize(
    "sample",
    [
        {"cell_width_mm": 210, "cell_height_mm": 105},
        {"cell_width_mm": 10, "cell_height_mm": 5, "mask_thickness_mm": 0.1, "mask_overlap_mm": 0.4},
    ],
)
def test_a_turned_rectangle_is_corrected_as_it_stands(sample, azimuth_deg):
    geometry = {"lamp_distance_m": 1, "cover_mm": 1, "front_offset_mm": 0.4, **sample}
    run = simulate({**WARM, "geometry": geometry}, QUICK | EXACT | geometry, azimuth_deg=azimuth_deg)
    assert run.iam_error() < 0.0015


def test_what_is_not_known_of_a_mask_is_budgeted_or_warned_of():
    document = fit("mask", mask_overlap_mm=None)
    assert (np.abs(error("mask", document)) <= curve(document, "uncertainty")[:-1]).all()
    assert "mask" in problems(fit("mask", cell_width_mm=None))


def test_an_unknown_sine_error_is_budgeted():
    document = fit("eccentric", stage_sine_error_deg=None)
    assert 0.008 < abs(error("eccentric", document)[10]) < 1.25 * curve(document, "uncertainty")[10]


@pytest.mark.parametrize("angles_deg", [[0, 20, 40, 60, 70, 80], [0, 20, 40, 60, 80, 90]])
def test_a_shutter_that_leaks_is_questioned(angles_deg):
    run = simulate(
        {"lamp": {"cold_percent": 0, "shutter_leak_percent": 0.4}}, QUICK | {"angles_deg": angles_deg}
    )
    assert "dark" in problems(run.document)


def test_a_meter_s_own_zero_is_confirmed_by_the_readings_at_90_degrees():
    scenario = {**WARM, "source_meter": {"offset_ppm": -600}}
    assert problems(simulate(scenario, QUICK | {"angles_deg": [0, 20, 40, 60, 80, 90]}).document) == []


@pytest.mark.parametrize(
    "stated", [{}, {"lamp_distance_m": 1, "cell_width_mm": 156, "cover_mm": 3.6, "front_offset_mm": 3.6}]
)
def test_half_a_millimetre_in_turning_by_hand_is_no_asymmetry(stated):
    def turned(azimuth_deg, front_mm):
        geometry = {"lamp_distance_m": 1, "cell_width_mm": 156, "cover_mm": 3.6, "front_offset_mm": front_mm}
        settings = QUICK | stated | {"angles_deg": [0, 40, 60, 70, 80, 85]}
        return simulate(
            {**WARM, "geometry": geometry}, settings, sample_id="M", azimuth_deg=azimuth_deg
        ).document

    assert combine([turned(0, 3.6), turned(90, 4.1)], ["a", "b"])["combined"]["symmetry"]["symmetric"]


@pytest.mark.parametrize(("count", "students_t"), [(2, 12.706), (3, 4.303), (5, 2.776)])
def test_the_scatter_of_a_few_samples_is_expanded_by_student_s_t(count, students_t):
    angle_deg, values = np.array([0, 20, 40, 60, 80]), 0.64 + 0.004 * np.arange(count)
    documents = [
        labd.analyze(
            angle_deg,
            iam=[1, 0.999, 0.99, 0.94, value],
            iam_uncertainty=0.01,
            settings=ONE_MODEL | {"sample_id": str(value)},
        )
        for value in values
    ]
    terms = combine(documents, list("abcde"[:count]))["analysis_results"]["uncertainty_budget"]["terms"]
    expected = students_t * values.std(ddof=1) / np.sqrt(count)
    assert 2 * terms["spread"]["standard_uncertainty"][4] == pytest.approx(expected, rel=1e-3)
