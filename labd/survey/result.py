"""From a survey's readings to its setup and its result. Like every result, it can be derived again."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError
from scipy.optimize import least_squares
from sqlalchemy import Connection
from typing_extensions import TypedDict

from labd.analysis.python_api import analyze
from labd.errors import InputError
from labd.fitting.inputs import Floats
from labd.fitting.models import TYPICAL_A_R
from labd.fitting.setup import Setup
from labd.home import local_day
from labd.model.facts import ILLUMINATION, OF_THE_RUN, SURFACE, Fact, Facts, facts_in, resolve
from labd.model.record import StepKind, Visit, with_dark_currents
from labd.protocol.model import ErrorSource, RunInfo
from labd.results.derive import derive
from labd.store import record
from labd.store.database import Database
from labd.store.runs import Run, get_setup
from labd.survey.plan import HAS_LIP, POLARISER, SCAN_ANGLES_DEG, Entered
from labd.survey.text import IN_THE_BENCH_FILE, NO_ZERO_OFFSET
from labd.userfiles import reason_of

LEAST_STOPS_PER_SIDE = 9
# How well the model should follow a reading: a share of the reading, and a share of Isc(0).
RELATIVE_ERROR, ABSOLUTE_ERROR = 0.002, 5e-6
WORST_MISFIT = 5.0  # as a root mean square, in units of that error
LARGEST_RADIUS_DEG = 2.5  # a larger source still lights the last stops of the scan

_TURNS = np.pi * np.arange(1, 41) / 41
_ACROSS_DISC, _WEIGHTS = np.cos(_TURNS), np.sin(_TURNS) ** 2 / np.sum(np.sin(_TURNS) ** 2)


class Scan(NamedTuple):
    """What the scan shows. The pairs are for −90° and +90°."""

    stray_percent: tuple[float, float]  # of Isc(0)
    early_deg: float  # how far before 90° the light from the source's middle ends, as a mean of both sides
    source_radius_deg: float | None  # None: the readings do not follow flat glass in a free beam


def read_scan(angle_deg: Floats, share: Floats) -> Scan | None:
    """Fits the scan. ``share`` is each reading over Isc(0). Returns None if a side has too few stops.

    Near grazing incidence, both the IAM of flat glass and cos θ fall in a straight line to zero. So the
    direct light goes as the square of the angle that is left. A source that is not a point rounds that off.
    """
    side = (angle_deg > 0).astype(int)
    if np.bincount(side, minlength=2).min() < LEAST_STOPS_PER_SIDE:
        return None
    left_deg = 90 - np.abs(angle_deg)
    error = RELATIVE_ERROR * np.abs(share) + ABSOLUTE_ERROR

    def solve(ends_deg: Floats, radius_deg: float) -> tuple[Floats, Floats]:
        """Returns the linear parameters and the misfit, for given ends of the beam and a given source."""
        grazing_deg = np.maximum((left_deg - ends_deg[side])[:, None] + radius_deg * _ACROSS_DISC, 0)
        stray = np.eye(2)[side]
        direct = [grazing_deg**power @ _WEIGHTS for power in (2, 3, 4)]
        design = np.column_stack([stray, stray * left_deg[:, None], *direct]) / error[:, None]
        linear: Floats = np.linalg.lstsq(design, share / error, rcond=None)[0]
        return linear, design @ linear - share / error

    fit = least_squares(
        lambda guess: solve(guess[:2], np.sqrt(guess[2]))[1],
        [0.0, 0.0, 0.5],
        bounds=([-4, -4, 0], [4, 4, 25]),
    )
    radius_deg = float(np.sqrt(fit.x[2]))
    linear, misfit = solve(fit.x[:2], radius_deg)
    follows = np.sqrt(np.mean(misfit**2)) < WORST_MISFIT and radius_deg < LARGEST_RADIUS_DEG
    # The fit means nothing unless the beam has died on each side before the scan's last stop.
    follows = follows and np.abs(fit.x[:2]).max() + radius_deg < -left_deg.min()
    return Scan(
        (100 * float(linear[0]), 100 * float(linear[1])),
        float(fit.x[:2].mean()),
        radius_deg if follows else None,
    )


BRIGHTEST_BLOCKED_PERCENT = 5.0
MOST_UNEVEN_PERCENT = 10.0
MOST_POLARISED_PERCENT = 20.0
# The scan places the end of the beam to about 0.02°. A lip of 1.5 mm moves that end by 0.25°.
SHADOW_DEG, HARMLESS_LIP_DEG = 0.15, 0.02
LARGEST_SINE_ERROR_DEG = 0.3  # more is a fault to mend, and not an error to correct
UNKNOWN_DEPTH_DEG = 0.25  # what 4 mm of front offset do at 1 m
SCAN_RADIUS_ERROR_DEG, RULER_RADIUS_ERROR = 0.1, 0.2


class Share(NamedTuple):
    """One visit's current, less the dark current, as a share of that at 0° in the same light."""

    kind: StepKind
    target_deg: float
    angle_deg: float
    value: float


@dataclass
class Findings:
    """What one survey found."""

    setup: Setup = field(default_factory=Setup)
    scan: Scan | None = None
    warnings: list[str] = field(default_factory=list)

    def facts(self, since: str | None = None, source: str = "") -> list[Fact]:
        return facts_in({"setup": self.setup.model_dump(mode="json")}, "survey", since, source)

    def add(self, key: str, value: object) -> None:
        try:
            self.setup = Setup.model_validate({**dict(self.setup), key: value})
        except ValidationError as error:
            cause = reason_of(error.errors()[0])
            self.warnings.append(f"The values for {key} are not used: {cause}.")


def shares_of(visits: Sequence[Visit]) -> list[Share]:
    """Return the shares of the accepted visits that had light. The visits are in order of time."""
    signals = [
        (visit, (fmean(visit.isc_a) - dark_a) / (visit.irradiance_w_m2 or 1.0))
        for visit, dark_a in with_dark_currents(visit for visit in visits if visit.is_accepted)
    ]
    references = [(visit.elapsed_s[0], signal) for visit, signal in signals if visit.kind == "reference"]
    normal = fmean(signal for _, signal in references)

    def level(visit: Visit) -> float:
        """Without a pyranometer, only the references show the lamp's drift."""
        return (
            normal
            if visit.irradiance_w_m2
            else float(np.interp(visit.elapsed_s[0], *np.transpose(references)))
        )

    return [
        Share(visit.kind, visit.target_deg, visit.angle_deg, signal / level(visit))
        for visit, signal in signals
    ]


def suits_the_scan(facts: Facts) -> bool:
    """Say whether the sample is flat glass with no mask, in a beam that covers it."""
    is_flat = facts.value(SURFACE, "flat") in ("flat", "coloured") and not facts.value(
        "setup.mask_thickness_mm"
    )
    return is_flat and facts.value(ILLUMINATION, "full") == "full"


def reduce_survey(
    shares: Sequence[Share], answers: Mapping[str, Entered], stated: Sequence[Fact]
) -> Findings:
    """Return what a survey found. What the operator has given in ``stated`` counts as measured by it."""
    findings = Findings(
        resolve(fact for fact in stated if fact.origin in OF_THE_RUN and fact.key.startswith("setup.")).setup
    )
    for key, value in answers.items():
        if key in Setup.model_fields and value is not None:
            findings.add(key, value)
    polariser = answers.get(POLARISER)
    if isinstance(polariser, list):
        s_light, p_light = np.array(polariser).tolist()
        findings.add("beam_polarisation_percent", round(100 * (s_light - p_light) / (s_light + p_light), 3))
    _doubt_typed_readings(findings)
    _add_blocked_sweep(findings, [share for share in shares if share.kind == "blocked"])
    scanned = [
        share for share in shares if share.kind == "point" and abs(share.target_deg) in SCAN_ANGLES_DEG
    ]
    known = resolve([*stated, *findings.facts()])
    if scanned and suits_the_scan(known):
        _add_scan(findings, scanned, known.setup, answers.get(HAS_LIP))
    elif scanned:
        findings.warnings.append(
            "The scan is not used. It needs flat glass with no mask, in a beam that covers the cell."
        )
    return findings


def _doubt_typed_readings(findings: Findings) -> None:
    for doubt in findings.setup.doubts_of_the_distance():
        findings.warnings.append(f"{doubt} Check it, because later runs are corrected with it.")
    readings = [reading for _, reading in findings.setup.beam_profile or ()]
    if readings and 100 * (1 - min(readings) / max(readings)) > MOST_UNEVEN_PERCENT:
        findings.warnings.append(
            f"The readings across the beam differ by more than {MOST_UNEVEN_PERCENT:g} %. Check them for a "
            "typing error, because later runs are corrected with them."
        )
    if findings.setup.rear == "clear":
        findings.warnings.append(
            "The sample's rear is clear. Stick a black film on it, or its runs get a warning."
        )
    if abs(findings.setup.beam_polarisation_percent or 0) > MOST_POLARISED_PERCENT:
        findings.warnings.append(
            f"The beam seems to be more than {MOST_POLARISED_PERCENT:g} % polarised. Check the two readings "
            "for a typing error, because later runs are corrected with them."
        )


def _add_blocked_sweep(findings: Findings, blocked: Sequence[Share]) -> None:
    if not blocked:
        return
    brightest = max(blocked, key=lambda share: share.value)
    if 100 * brightest.value > BRIGHTEST_BLOCKED_PERCENT:
        findings.warnings.append(
            f"The sweep with the beam blocked is not used. At {brightest.target_deg:g}° the cell still gave "
            f"{100 * brightest.value:.0f} % of Isc(0), so the screen did not cover it. Repeat that step with "
            "'labd survey --only blocked'."
        )
        return
    rows = [(share.target_deg, round(100 * share.value, 5)) for share in blocked]
    findings.add("blocked_beam_percent", sorted(rows))


def _add_scan(findings: Findings, scanned: Sequence[Share], setup: Setup, has_lip: Entered) -> None:
    angles_deg, values = np.array([(share.angle_deg, share.value) for share in scanned]).T
    scan = read_scan(angles_deg, values)
    if scan is None:
        findings.warnings.append("The scan is not used, because the stage's travel does not reach ±92°.")
        return
    allowed_deg, is_the_stage = SHADOW_DEG, False
    if setup.front_offset_mm is None or setup.lamp_distance_m is None:
        allowed_deg += UNKNOWN_DEPTH_DEG
    else:
        # A front that is ahead of the axis turns away from a near lamp a little before 90°.
        depth_deg = math.degrees(math.atan2(setup.front_offset_mm, 1000 * setup.lamp_distance_m))
        scan = scan._replace(early_deg=scan.early_deg - depth_deg)
        # A lip imitates the stage's error. Unless someone says that there is none, only a harmless size counts.
        is_the_stage = has_lip is False or (has_lip is None and scan.early_deg < HARMLESS_LIP_DEG)
        allowed_deg = LARGEST_SINE_ERROR_DEG if has_lip is False else allowed_deg
    findings.scan = scan
    causes = "Look for clamps, a frame or probe bars that stand above the glass, and check the stage's scale."
    if scan.source_radius_deg is None:
        findings.warnings.append(
            f"Near ±90° the light does not fall as it does on flat glass in a free beam. {causes} "
            "A zero offset of some degrees, a textured front or a very large source does this too."
        )
    elif abs(scan.early_deg) > allowed_deg:
        when = "before" if scan.early_deg > 0 else "after"
        findings.warnings.append(f"The beam dies {abs(scan.early_deg):.1f}° {when} it should. {causes}")
    else:
        radius_deg = _weighted_radius_deg(scan.source_radius_deg, findings.setup.source_radius_deg)
        findings.add("source_radius_deg", round(radius_deg, 2))
        if is_the_stage and findings.setup.stage_sine_error_deg is None:
            findings.add("stage_sine_error_deg", round(scan.early_deg, 3))


def _weighted_radius_deg(scanned_deg: float, ruled_deg: float | None) -> float:
    """The ruler is the better for a small source, and the scan for a large one."""
    if ruled_deg is None:
        return scanned_deg
    ruler_variance = (RULER_RADIUS_ERROR * max(ruled_deg, scanned_deg)) ** 2
    trust_in_scan = ruler_variance / (ruler_variance + SCAN_RADIUS_ERROR_DEG**2)
    return ruled_deg + trust_in_scan * (scanned_deg - ruled_deg)


class ScanResult(TypedDict):
    stray_percent: list[float]  # of Isc(0), at −90° and at +90°
    early_deg: float  # how long before it should the beam dies
    source_radius_deg: float | None


class SurveyResult(TypedDict):
    """What ``labd survey --json`` prints."""

    run: RunInfo
    date: str
    setup: dict[str, object]  # what later runs of this sample use
    origins: dict[str, str]  # for each key: "bench file", or the date of the survey that measured it
    zero_offset_deg: float | None
    normal_deg: float | None  # the stage's setting that takes the zero offset out
    scan: ScanResult | None
    ranking: list[ErrorSource]  # the errors that remain, the largest first
    warnings: list[str]


def findings_of(connection: Connection, run: Run) -> Findings:
    """Reduce the readings and the answers of a survey that has taken all its visits."""
    stated = record.read_facts(connection, run)
    shares, answers = shares_of(record.read_visits(connection, run)), record.read_answers(connection, run.id)
    planned = sum(kind == "blocked" for _, kind, _ in get_setup(connection, run.id).plan)
    is_half = 0 < sum(share.kind == "blocked" for share in shares) < planned
    shares = [share for share in shares if not (is_half and share.kind == "blocked")]
    found = reduce_survey(shares, answers, [*stated.sessions[-1].facts, *stated.requested])
    if is_half:
        found.warnings.append(
            "The sweep with the beam blocked is not whole, so it is not used. An earlier one stays."
        )
    return found


def survey_result(database: Database, run: Run) -> SurveyResult:
    """Returns what a completed survey found, and ranks the errors that remain on the bench."""
    if run.purpose != "survey" or run.status != "completed":
        raise InputError(f"run {run.id} is not a completed survey")
    with database.reading() as connection:
        found, stated = findings_of(connection, run), record.read_facts(connection, run)
    session, measured = stated.sessions[-1], found.facts(run.started_at)
    facts = resolve([*session.facts, *measured])
    values = {name: value for name, value in facts.section("setup").items() if name != "survey_date"}
    origins = {
        key.removeprefix("setup."): local_day(fact.since) if fact.origin == "survey" else IN_THE_BENCH_FILE
        for key, fact in facts.items()
    }
    warnings = list(found.warnings)
    for name in sorted(
        fact.key.removeprefix("setup.") for fact in measured if facts[fact.key].origin != "survey"
    ):
        warnings.append(f"The bench file states {name}, so runs use that value and not this survey's.")

    offset_deg, ranking = None, []
    in_force = facts.section("setup") | {"survey_date": local_day(run.started_at)}  # as later runs have it
    if "align" in stated.during().value("metadata.survey_steps", ()):
        document = derive(database, run, {f"setup.{key}": value for key, value in in_force.items()})
        if "analysis_results" in document:
            results = document["analysis_results"]
            offset_deg, ranking = results["zero_offset_deg"], results.get("error_sources", [])
        if offset_deg is None:
            warnings.append(NO_ZERO_OFFSET)
    if offset_deg is None:
        ranking = _ranking_for_typical_glass(in_force)
    scan = found.scan
    return SurveyResult(
        run=run.to_json(),
        date=local_day(run.started_at),
        setup=values,
        origins={key: origins[key] for key in values},
        zero_offset_deg=offset_deg,
        normal_deg=None if offset_deg is None else session.bench["stage"]["normal_deg"] - offset_deg,
        scan=scan
        and ScanResult(
            stray_percent=list(scan.stray_percent),
            early_deg=scan.early_deg,
            source_radius_deg=scan.source_radius_deg,
        ),
        ranking=ranking,
        warnings=warnings,
    )


def _ranking_for_typical_glass(setup: dict[str, object]) -> list[ErrorSource]:
    """The size of each error depends on the curve. Without a sweep of its own, a survey takes a usual one."""
    from pvlib.iam import martin_ruiz

    angle_deg = np.arange(-80.0, 81.0, 10.0)
    isc_a = martin_ruiz(angle_deg, TYPICAL_A_R) * np.cos(np.radians(angle_deg))
    return analyze(angle_deg, isc_a, setup=setup)["analysis_results"].get("error_sources", [])
