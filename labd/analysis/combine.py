"""Several results as one: the mean curve, each member and their spread, and what the mean takes over from them."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import numpy as np

import labd
from labd.analysis.checks import SEVERITY, Check
from labd.analysis.members import (
    Member,
    agreement_check,
    judge_symmetry,
    mean_curve,
    mean_uncertainty,
    members_of,
    symmetry_check,
    weigh,
)
from labd.analysis.sections import judge, results_for_curve
from labd.errors import InputError
from labd.fitting.diffuse import DIRECTIONS, gap_error, iam_map, map_factors
from labd.fitting.inputs import Floats
from labd.fitting.setup import COVERAGE_FACTOR
from labd.model.result import MOST_MEMBERS, Result
from labd.protocol.config import Config
from labd.protocol.definition import Protocol, describe_angles
from labd.protocol.model import AnalysisResults, Document, Status, Symmetry


def combine(results: Sequence[Result]) -> Result:
    """Combine results into one. Their order does not matter, and a single one is returned as it is.

    Samples count equally, however often each was run. Front and rear are never averaged: with both, the
    result is the front's, and it has the rear's beside it.
    """
    if len(results) == 1:
        return results[0]
    _refuse_misfits(results)
    sources = [result.source for result in results]
    results = [
        Result(result.document, f"{result.source} ({sources[:place].count(result.source) + 1})")
        if sources.count(result.source) > 1
        else result
        for place, result in enumerate(results)
    ]
    fronts, rears = (
        [result for result in results if (result.side == "rear") == is_rear] for is_rear in (False, True)
    )
    if not (fronts and rears):
        return Result(_combine_side(results))
    rear = _combine_side(rears)
    front = _combine_side(fronts, list(checks_of_members([Result(rear, "the rear side")])))
    front["combined"]["rear"] = rear
    if "run" in rear and rear["run"]["simulated"]:
        front.setdefault("run", rear["run"])
    return Result(front)


def mean_of_parts(parts: Sequence[Result]) -> AnalysisResults:
    """Return the mean of the parts of one run. What only readings can tell is that of the latest part."""
    mean, latest = _combine_side(parts, of_one_run=True)["analysis_results"], parts[-1].analysis
    mean["setup"]["stated"] = latest["setup"]["stated"]
    for key in ("findings", "sides", "zero_offset_deg", "zero_offset_error_deg"):
        mean[key] = latest[key]
    return mean


def _refuse_misfits(results: Sequence[Result]) -> None:
    if not 0 < len(results) <= MOST_MEMBERS:
        raise InputError(f"give 1 to {MOST_MEMBERS} results to combine, not {len(results)}")
    for place, result in enumerate(results):
        if not result.is_measurement:
            raise InputError(f"{result.source} measured the bench and not a sample; leave it out")
        if not result.has_curve:
            raise InputError(f"{result.source} has no result, so it cannot be combined; leave it out")
        if result.combined:
            raise InputError(f"{result.source} is already a combined result; give its members in its place")
        for earlier in results[:place]:
            if result.uuid and result.uuid == earlier.uuid:
                twice = f"{result.source} is given twice"
                raise InputError(
                    twice
                    if earlier.source == result.source
                    else f"{earlier.source} and {result.source} are the same run"
                )
    if len({result.is_simulated for result in results if result.run or result.uuid}) > 1:
        raise InputError("some of the runs are simulated and some are real, so they cannot be combined")


def _shared_config(results: Sequence[Result]) -> tuple[Config, list[Check]]:
    """Return the settings in which all members agree, and the protocol's own for the rest."""
    configs = [result.config.model_dump(mode="json") for result in results]
    shared = {
        name: table for name, table in configs[0].items() if all(each[name] == table for each in configs)
    }
    analyses = [each["analysis_settings"] for each in configs]
    shared["analysis_settings"] = {
        key: value for key, value in analyses[0].items() if all(each[key] == value for each in analyses)
    }
    notes = []
    if not shared["analysis_settings"].keys() >= {"weighting", "max_fit_angle_deg"}:
        message = (
            "The members were fitted with different settings, so the mean is fitted with the protocol's."
        )
        notes.append(Check("fit_settings", "pass", message))
    return Protocol.from_json({"config": shared}).config, notes


def _combine_side(
    given: Sequence[Result], more_checks: Sequence[Check] = (), *, of_one_run: bool = False
) -> Document:
    (config, notes), (angle_deg, members) = _shared_config(given), members_of(given, of_one_run=of_one_run)
    symmetry = judge_symmetry(members, angle_deg, config.validation_rules)
    is_symmetric = symmetry is None or symmetry["symmetric"]
    agreement = agreement_check(members, angle_deg, config.validation_rules, is_symmetric=is_symmetric)
    agree = agreement.status == "pass"
    weights = weigh(members, by_sector=not is_symmetric)
    mean = mean_curve(members, by_sector=not is_symmetric)
    uncertainty = mean_uncertainty(members, weights, mean, symmetry, agree=agree)

    results, checks = results_for_curve(angle_deg, mean, uncertainty, config)
    _name_the_spread(results, "samples" if len({member.sample for member in members}) > 1 else "runs")
    summarize_members(results, members)
    mean_corrections(results, members, weights)
    if symmetry and not is_symmetric:
        _use_the_map(results, angle_deg, symmetry)
    taken_over = list(checks_of_members(given))
    said = {check.name for check in taken_over}
    if not (agree and is_symmetric):
        said.add("uncertainty")  # it holds the spread, which has a warning of its own
    checks = [check for check in checks if check.name not in said]
    checks += [agreement, *([symmetry_check(symmetry)] if symmetry else [])]
    checks += [
        *member_notes(members, has_uncertainty=uncertainty is not None),
        *notes,
        *taken_over,
        *more_checks,
    ]
    judge(results, checks)

    document = describe([result.document for result in given])
    document["test_configuration"].update(describe_angles(angle_deg.tolist()))
    document["measurements"] = [{"angle": p["angle"], "iam": p["iam"]} for p in results["iam_curve"]]
    document["analysis_results"] = results
    document["combined"] = {
        "members": [
            {
                "source": member.source,
                "sample": member.sample,
                "azimuth": member.result.azimuth_deg or 0.0,
                "weight": float(weight),
                "iam": member.iam.tolist(),
                "document": member.result.document,
            }
            for member, weight in zip(members, weights, strict=True)
        ],
        "samples": [
            {
                "sample": sample,
                "iam": mean_curve(
                    [m for m in members if m.sample == sample], by_sector=not is_symmetric
                ).tolist(),
            }
            for sample in dict.fromkeys(member.sample for member in members)
        ],
        "spread": np.ptp([member.iam for member in members], axis=0).tolist(),
        "agree": agree,
        "symmetry": symmetry,
    }
    return document


def _name_the_spread(results: AnalysisResults, of_what: str) -> None:
    """In a single result, this term is the spread of repeated readings."""
    title, budget = f"Spread between the {of_what}", results["uncertainty_budget"]
    if budget and "spread" in budget["terms"]:
        budget["terms"]["spread"]["title"] = title
    for source in results["error_sources"]:
        if source["name"] == "spread":
            source["title"] = title


def _use_the_map(results: AnalysisResults, angle_deg: Floats, symmetry: Symmetry) -> None:
    """Take the measured curve's diffuse factors from the whole map, with the azimuth 0° up the slope."""
    directions, diffuse = DIRECTIONS, results["diffuse_factors"]
    iam = iam_map(
        angle_deg, symmetry["iam"], symmetry["azimuths"], directions.aoi_deg, directions.azimuth_deg
    )
    factors = map_factors(directions, iam, diffuse["tilts"])
    diffuse["integrated"]["measured"] = {region: values.tolist() for region, values in factors.items()}
    lines = iam_map(
        angle_deg, symmetry["iam"], symmetry["azimuths"], directions.aoi_deg, np.array(symmetry["azimuths"])
    )
    skies = np.array([map_factors(directions, line[:, None], 0.0)["sky"] for line in lines.T])
    gap = COVERAGE_FACTOR * gap_error(symmetry["azimuths"], skies)
    symmetry["message"] += f" The gaps between them leave the sky factor uncertain by ±{gap:.3f}."


def summarize_members(results: AnalysisResults, members: Sequence[Member]) -> None:
    """Fill in what only the members' readings can tell."""
    own = [member.result.analysis for member in members]
    stabilities: list[Status] = [each["quality_metrics"]["measurement_stability"] for each in own]
    quality = results["quality_metrics"]
    quality["measurement_stability"] = max(stabilities, key=SEVERITY.index)
    quality["stability_recorded"] = all(each["quality_metrics"]["stability_recorded"] for each in own)
    results["iam_from"] = ", ".join(dict.fromkeys(each["iam_from"] for each in own))
    results["sweeps"] = sum(each["sweeps"] for each in own)
    _merge_setups(results, members)


def _merge_setups(results: AnalysisResults, members: Sequence[Member]) -> None:
    """Say what was assumed. Where that differs between the members, say for which of them."""
    setups = {member.source: member.result.analysis["setup"] for member in members}
    sources: dict[str, list[str]] = defaultdict(list)
    for source, setup in setups.items():
        for sentence in setup["assumed"]:
            sources[sentence].append(source)
    results["setup"] = max(setups.values(), key=lambda setup: len(setup["assumed"])).copy()
    results["setup"]["assumed"] = [
        sentence if len(named) == len(members) else f"Only in {', '.join(named)}: {sentence}"
        for sentence, named in sources.items()
    ]


def mean_corrections(results: AnalysisResults, members: Sequence[Member], weights: Floats) -> None:
    """Average each correction as the curves are averaged. A member without it counts as no change."""
    angle_deg = [point["angle"] for point in results["iam_curve"]]
    changes: dict[tuple[str, str], Floats] = defaultdict(lambda: np.zeros(len(angle_deg)))
    for member, weight in zip(members, weights, strict=True):
        own = member.result.analysis
        own_deg = [point["angle"] for point in own["iam_curve"]]
        for correction in own["corrections"]:
            change = np.interp(angle_deg, own_deg, correction["change"], left=0.0, right=0.0)
            changes[correction["name"], correction["title"]] += weight * change
    results["corrections"] = [
        {"name": name, "title": title, "change": change.tolist()} for (name, title), change in changes.items()
    ]
    for index, point in enumerate(results["iam_curve"]):
        point["iam_as_read"] = point["iam"] - sum(each["change"][index] for each in results["corrections"])


def member_notes(members: Sequence[Member], *, has_uncertainty: bool) -> Iterator[Check]:
    interpolated = ", ".join(member.source for member in members if member.is_interpolated)
    if interpolated:
        yield Check("interpolated", "pass", f"Interpolated at the common angles: {interpolated}.")
    customers = {member.result.detail("protocol_info.customer") for member in members} - {None, ""}
    if len(customers) > 1:
        message = f"The members name {len(customers)} different customers."
        yield Check(
            "customers",
            "warning",
            message,
            "Leave the others' runs out, or correct the name with 'labd amend'.",
        )
    lights = {member.source: member.result.light for member in members if member.result.light}
    if len({str(light).casefold().replace(" ", "") for light in lights.values()}) > 1:
        listed = "; ".join(f"{source}: {light}" for source, light in lights.items())
        message = f"The members were measured under different spectra ({listed}). Their mean holds for neither light."
        yield Check(
            "spectra", "warning", message, "Combine only the results of one spectrum, and compare the others."
        )
    unknown = ", ".join(member.source for member in members if member.covariances is None)
    if unknown and has_uncertainty:
        message = f"No uncertainty is known for {unknown}, so the uncertainty of the mean is incomplete."
        yield Check("member_uncertainty", "warning", message, "Give each member's uncertainty or its setup.")


def checks_of_members(results: Sequence[Result]) -> Iterator[Check]:
    """Yield the members' warnings and failures. One that several members have is said once."""
    sources: dict[Check, list[str]] = defaultdict(list)
    for result in results:
        for check in result.analysis["validation"]["checks"]:
            if check["status"] != "pass":
                sources[Check(**check)].append(result.source)
    for found, named in sources.items():
        where = f"In {', '.join(named)}: "
        yield dataclasses.replace(
            found, message=where + found.message, plain=found.plain and where + found.plain
        )


SECTIONS = ("protocol_info", "sample_info", "test_configuration", "metadata")
# Where the members differ in these, all values are listed. Any other key is kept only if they agree in it.
LISTED = (
    *("sample_id", "serial_number", "module_type", "manufacturer"),
    *("operator", "facility", "customer", "report_number"),
)


def describe(documents: Sequence[Document]) -> Document:
    """The description that holds for all members. Each member keeps its own."""
    parts = cast(Sequence[Mapping[str, Mapping[str, object]]], documents)
    shared = {section: _shared([each.get(section, {}) for each in parts]) for section in SECTIONS}
    document = cast(Document, {**shared, "measurements": []})
    info, first = document["protocol_info"], documents[0]["protocol_info"]
    info["protocol_id"], info["protocol_version"] = first["protocol_id"], first["protocol_version"]
    dates = [each["protocol_info"].get("test_date") for each in documents]
    info["test_date"] = min(filter(None, dates), default=None)
    document["metadata"].pop("source", None)
    document["metadata"].pop("facts", None)
    document["metadata"]["labd_version"] = labd.__version__
    runs = [each["run"] for each in documents if "run" in each]
    is_simulated = any(run.get("simulated") for run in runs)
    if len(runs) == len(documents) or is_simulated:
        ids = ", ".join(run["id"] for run in runs)
        document["run"] = {"id": ids, "status": "completed", "simulated": is_simulated}
    return document


def _shared(sections: Sequence[Mapping[str, object]]) -> dict[str, object]:
    shared: dict[str, object] = {}
    for key in dict.fromkeys(key for section in sections for key in section):
        values = [section.get(key) for section in sections]
        if key in LISTED:
            shared[key] = ", ".join(dict.fromkeys(str(value) for value in values if value))
        elif all(value == values[0] for value in values):
            shared[key] = values[0]
    return shared
