"""What the report says of how a result was measured: its standard, light and conditions, and its method.

Another program may have written a document's ``metadata``, so nothing here relies on its shape.
"""

from collections.abc import Iterator, Mapping
from typing import cast

from labd.fitting.setup import LAMP_NAMES, Lamp
from labd.formats.changes import shown
from labd.formats.words import degrees
from labd.model.result import Result
from labd.protocol.model import AnalysisResults, Quantity
from labd.report import outdoors, tables
from labd.report.blocks import Block, listed, pairs_of, shared_values

_CURRENT = (
    "I is the short-circuit current, less the dark current. "
    "It is corrected for irradiance and temperature as far as these were recorded."
)
_FORMULAS = {
    "isc": f"IAM(θ) = I(θ) / (I(0) · cos θ). {_CURRENT}",
    "spot": f"IAM(θ) = I(θ) / I(0), because the spot of light stays inside the cell. {_CURRENT}",
    "pmax": "IAM(θ) = Pmax(θ) / (Pmax(0) · cos θ). This includes the sample's loss in weak light.",
    "iam": "The source gives IAM itself.",
}


def circumstances(result: Result) -> dict[str, object]:
    """Return what the first page says of one run or file."""
    standard = shown(result.detail("protocol_info.standard"))
    if standard in ("", "IEC 61853"):  # the protocol names the series, and its part 2 has this test
        standard = "IEC 61853-2"
    return {
        "Standard": f"The measurement follows {standard}."
        if _plan(result)
        else f"The analysis follows {standard}. The data come from a file.",
        "Light": _light(result),
        "Conditions": f"The irradiance was {_span(result, 'irradiance_actual', 0, 'W/m²')}. "
        f"The sample's temperature was {_span(result, 'temperature_actual', 1, '°C')}.",
    }


def _plan(result: Result) -> Mapping[str, object]:
    """A file is judged by these settings too, but only a run on a bench was measured with them."""
    return result.table("metadata", "settings", "test_settings") if result.table("metadata", "bench") else {}


def _span(result: Result, key: Quantity, decimals: int, unit: str) -> str:
    values = [value for entry in result.measurements if isinstance(value := entry.get(key), int | float)]
    if not values:
        return "not recorded"
    ends = dict.fromkeys(f"{value:.{decimals}f}" for value in (min(values), max(values)))
    return f"{' to '.join(ends)}\xa0{unit}"


def _light(result: Result) -> str:
    analysis = result.table("analysis_results")
    if "outdoors" in analysis:
        return "It was the sun, outdoors."
    stated = result.table("analysis_results", "setup", "stated")
    kind = LAMP_NAMES.get(cast(Lamp, str(stated.get("lamp"))))
    sentences = [f"It was {kind}." if kind else ""]
    if stated.get("lamp_spectrum"):
        sentences.append("Its spectrum was measured.")
    if analysis.get("illumination") == "spot":
        sentences.append("A spot of it stayed inside the cell.")
    if result.is_only_for_its_lamp:
        sentences.append("The curve holds only for the lab's lamp.")
    elif result.has_curve and any(each["name"] == "lamp" for each in result.analysis["corrections"]):
        sentences.append("The curve is corrected from the lamp's spectrum to AM1.5G.")
    elif _plan(result):
        sentences.append(f"The spectrum is {shown(result.light)}, as the lab declares it.")
    return " ".join(filter(None, sentences)) or "The source does not state it."


def method(result: Result) -> Iterator[Block]:
    members = result.members
    yield pairs_of(
        {"Data from": listed(member.source for member in members)} | shared_values(members, _method_of)
    )
    yield from outdoors.days(result)


def _method_of(result: Result) -> dict[str, object]:
    test, sample = result.table("protocol_info"), result.table("sample_info")
    plan = _plan(result)
    procedure = f"{test['protocol_id']}, version {test['protocol_version']}"
    said: dict[str, object] = {
        "Procedure": f"{procedure}. Its settings were those below."
        if plan
        else f"The data were analyzed by {procedure}. This report does not know how they were measured.",
        "Rated power (W)": sample.get("rated_power"),
        "Area (m²)": sample.get("area"),
    }
    if result.has_curve:
        said |= _analysis(result.analysis)
    if plan:
        settings = {**result.table("metadata", "settings", "sweep"), **plan}
        value = {key: shown(each) for key, each in settings.items()}.get
        has = result.table("metadata", "equipment").keys()
        said |= {
            "Irradiance": f"It was held within {value('irradiance_w_m2')} ± {value('irradiance_tolerance_w_m2')} W/m²."
            if "pyranometer" in has
            else "The bench has no pyranometer. The sample's own current at 0° followed the lamp's drift.",
            "Temperature": f"It was held within {value('temperature_c')} ± {value('temperature_tolerance_c')} °C."
            if "thermometer" in has
            else "The bench has no thermometer, so it was neither held nor corrected for.",
            "Readings": f"{value('repeats')} to {value('max_repeats')} at each stop of the stage. A reading counts "
            "only if the conditions were in band and steady before, during and after it.",
            "Sweeps in a run": result.table("analysis_results").get("sweeps"),
        }
    said["Read as"] = result.how_read
    said["Notes"] = result.table("metadata").get("notes")
    return said


def _analysis(results: AnalysisResults) -> dict[str, object]:
    angles = list(map(degrees, tables.angles_of(results)))
    span = (
        ", ".join(angles) if len(angles) <= 20 else f"{len(angles)} angles from {angles[0]} to {angles[-1]}"
    )
    is_spot = results.get("illumination") == "spot" and results["iam_from"] == "isc"
    said: dict[str, object] = {
        "IAM": _FORMULAS.get("spot" if is_spot else results["iam_from"]),
        "Angles": f"{span}. Both sides of the normal were measured and averaged."
        if results["sides"]
        else span,
    }
    if "outdoors" in results:
        said |= {"IAM": outdoors.FORMULA, "Method": outdoors.method_in_words(results["outdoors"])}
    if results["surface"] != "flat":
        said["Surface"] = (
            f"It is declared as {results['surface']}, so the checks for flat glass do not apply."
        )
    if "martin_ruiz" in results["all_model_fits"]:
        how = results["all_model_fits"]["martin_ruiz"]["method"]
        said["a_r"] = f"IAM(θ) = (1 − exp(−cos θ / a_r)) / (1 − exp(−1 / a_r)), fitted by {how}."
    return said
