import json

import pvlib
import pytest

from tests.formats.samples import ANGLES, CLEAN, text, true_iam


def stated(path, a_r, uncertainty, angles=ANGLES):
    rows = [f"{angle},{true_iam(angle, a_r)},{uncertainty}" for angle in angles]
    path.write_text("\n".join(["angle,iam,iam_uncertainty", *rows]))
    return path


def test_e_n_where_both_curves_have_an_uncertainty(labd, tmp_path):
    new = stated(tmp_path / "new.csv", 0.16, 0.003)
    aged = stated(tmp_path / "aged.csv", 0.17, 0.004, [0, 20, 40, 50, 60, 70, 80, 90])
    [found] = json.loads(labd("compare", new, aged, "--json").stdout)["differences"]
    points = {point["angle"]: point for point in found["points"]}
    assert found["a_r_difference"] == pytest.approx(0.01, abs=1e-6)
    assert points[80]["e_n"] == pytest.approx((true_iam(80, 0.17) - true_iam(80, 0.16)) / 0.005)
    assert (points[30]["interpolated"], points[30]["e_n"]) == (True, None)
    assert points[30]["iam"] == pytest.approx(true_iam(30, 0.17), abs=1e-3)
    assert 85 not in points  # beyond what the second curve has measured

    said = " ".join(labd("compare", new, aged).stdout.split())
    assert "|E_n| is above 1 at 60°, 70°, 80°. A and B disagree." in said


def test_a_predicted_stack_is_overlaid(labd, tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN)
    ended = labd("compare", tmp_path / "a.csv", "--substrate", "1.5", "--json")
    for point in json.loads(ended.stdout)["differences"][0]["points"]:
        assert point["iam"] == pytest.approx(pvlib.iam.physical(point["angle"], n=1.5, K=0), abs=1e-6)
        assert point["e_n"] is None
    assert labd("compare", tmp_path / "a.csv").status == 2


@pytest.mark.parametrize(
    ("suffix", "sign"),
    [("png", b"\x89PNG"), ("svg", b"SIMULATED: "), ("html", b"SIMULATED: "), ("pdf", b"%PDF")],
)
def test_a_run_against_a_file(labd, run, tmp_path, suffix, sign):
    (tmp_path / "a.csv").write_text(text("angle,isc,sample", r"{a},{i},$\frac$ <script>"))
    ended = labd("compare", "last", tmp_path / "a.csv", "-o", tmp_path / f"out.{suffix}")
    assert ended.stdout.startswith("SIMULATED")
    written = (tmp_path / f"out.{suffix}").read_bytes()
    assert sign in written
    assert b"<script" not in written
