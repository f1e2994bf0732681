"""The budget in words: what was assumed, which errors are the largest, and what would make each smaller."""

from typing import NamedTuple

import numpy as np

from labd.fitting.curve import MeasuredCurve
from labd.fitting.inputs import Floats
from labd.fitting.setup import COVERAGE_FACTOR
from labd.fitting.terms import Term, Uncertainty
from labd.protocol.model import ErrorSource, SetupAccount


class Words(NamedTuple):
    title: str
    remedy: str  # what makes the term smaller once its inputs are known
    measurement: str = ""  # what to measure while they are assumed; it completes "To narrow it most, …"


WORDS = {
    "repeatability": Words(
        "Repeatability", "Take more repeats or more sweeps, and steady the lamp and the mount."
    ),
    "angle": Words("Angle", "Calibrate the stage's scale, or use a stage with finer steps."),
    "monitor": Words(
        "Irradiance monitor", "Use a steadier monitor, and place it in the same beam as the sample."
    ),
    "temperature": Words("Temperature", "Hold the sample at one temperature, and record it at the cell."),
    "nonlinearity": Words("Linearity of the meter", "Calibrate the meter at small currents."),
    "shunt": Words(
        "Shunt", "Use a smaller shunt with a low temperature coefficient, and short, thick leads."
    ),
    "stray_light": Words(
        "Stray light",
        "Blacken the walls, baffle the beam, and tape the sample's edges and back. "
        "Then take a sweep with the beam blocked.",
        "take readings at −90° and +90°, which give the stray light",
    ),
    "geometry": Words(
        "Cell width and depth",
        "Move the lamp further away, and measure the front of the glass against the axis with a caliper.",
    ),
    "beam_profile": Words(
        "Evenness of the beam",
        "Take more readings across the beam, out to the cell's edges.",
        "take five readings across the beam with a small sensor, out to the cell's edges",
    ),
    "source_size": Words(
        "Size of the source",
        "Move the lamp further away, or put a smaller aperture before it.",
        "measure the source's size, with a ruler or with a scan near ±90°",
    ),
    "polarisation": Words(
        "Polarisation of the beam",
        "Remove folding mirrors from the beam, or repeat the two readings through a polariser.",
        "take two readings through a sheet polariser, which give the beam's polarisation",
    ),
    "cell_nonlinearity": Words(
        "Linearity of the cell",
        "Measure the cell's responsivity at more levels of light.",
        "measure the cell's responsivity at full light and at a tenth of it",
    ),
    "sine_error": Words(
        "Sine error of the stage",
        "Use a stiffer stage or a lighter mount, and repeat the survey's scan.",
        "take the survey's scan, which gives the stage's sine error",
    ),
    "mask": Words(
        "Mask", "Use a thinner mask with a larger opening, and a cell that reaches well beyond it."
    ),
    "lamp": Words(
        "Spectrum of the lamp",
        "Measure the lamp's spectrum and the cell's response, or use a lamp that is more like the sun.",
        "state the kind of lamp, or measure its spectrum",
    ),
    "radiometers": Words(
        "Gain and zero of the radiometers", "Calibrate them against each other, and ventilate them."
    ),
    "directional": Words(
        "Plane and directional response of the pyranometer",
        "Align it with the module, use one with a smaller directional error, or add a shaded one.",
    ),
    "tracker": Words(
        "Alignment of the tracker", "Align the module on the tracker, and sweep in three directions."
    ),
    "diffuse": Words(
        "Diffuse light", "Measure on a clearer day, and add a shaded pyranometer in the module's plane."
    ),
    "diffuse_response": Words(
        "Response of the module to diffuse light",
        "Add a stop at 95°, and log the tracker's tilt and azimuth.",
    ),
    "spectrum": Words(
        "Drift of the sun's spectrum", "Measure near noon, and start and end each sweep at 0°."
    ),
    "clouds": Words("Clouds", "Measure on a clear day."),
    "stated": Words("As stated by the source", "Ask the source of these values how they were measured."),
    "spread": Words(
        "Spread of the repeats",
        "Find out why they differ. The scatter of three or more samples is better known.",
    ),
}
BOTH_SIDES = "measure both sides of the normal, which gives the stage's zero offset"
CORRECTION_TITLES = {name: words.title for name, words in WORDS.items()} | {
    "cell_width": "Width of the cell",
    "depth": "Depth of the cell and its cover",
}
GEOMETRY_WORDS = {
    "lamp_distance_m": "a lamp 1 to 5 m away",
    "cell_width_mm": "a cell 156 to 210 mm wide",
    "cover_mm": "2.45 to 3.65 mm of cover",
    "front_offset_mm": "the axis near the cell or within its cover",
}
RULER_WORDS = {
    "lamp_distance_m": "the lamp's distance",
    "cell_width_mm": "the cell's width",
    "cover_mm": "the cover's thickness",
    "front_offset_mm": "the front's offset from the axis",
    "mask_overlap_mm": "the cell's overlap with the mask",
}
# For each input that can be assumed, what labd assumes. The figure is one standard uncertainty.
ASSUMPTIONS = {
    "beam_unevenness_percent": "a beam that is even within {:g} %",
    "profile_width_mm": "a beam that goes on as in the {:g} mm that its profile covers",
    "polarisation_percent": "a polarisation within {:g} %",
    "source_radius_deg": "a source of about {:g}° radius",
    "responsivity_loss_percent_per_decade": "a cell that is linear within {:g} % for each decade of light",
    "stage_sine_error_deg": "a stage whose sine error is within {:g}°",
    "lamp": "a lamp that is a solar simulator of class A",
    "mask_overlap_mm": "a cell that may end at the edge of the mask's opening",
    "stray_light_percent": "about {:g} % of stray light",
    "zero_offset_deg": "a zero offset within {:g}°",
}


def term_title(name: str) -> str:
    return WORDS[name].title if name in WORDS else name.replace("_", " ").capitalize()


def error_sources(angle_deg: Floats, uncertainty: Uncertainty | None, up_to_deg: float) -> list[ErrorSource]:
    """Rank the terms of a budget by their largest size up to ``up_to_deg``."""
    if uncertainty is None:
        return []
    sources: list[ErrorSource] = []
    for name, term in uncertainty.terms.items():
        expanded = COVERAGE_FACTOR * np.nan_to_num(term.standard) * (angle_deg <= up_to_deg + 0.5)
        measurement = _measurement(name, term)
        remedy = WORDS[name].remedy if name in WORDS else "Find out why the measurements differ."
        source: ErrorSource = {
            "name": name,
            "title": term_title(name),
            "uncertainty": float(expanded.max()),
            "angle": float(angle_deg[np.argmax(expanded)]),
            "assumed": bool(term.assumed),
            "remedy": f"{measurement[0].upper()}{measurement[1:]}." if measurement else remedy,
        }
        sources.append(source)
    return sorted(sources, key=lambda source: -source["uncertainty"])


def setup_account(curve: MeasuredCurve, sources: list[ErrorSource]) -> SetupAccount:
    """Say what was stated about the optics, what was assumed, and what to measure next."""
    stated = curve.setup.model_dump(mode="json", exclude_none=True)
    terms = curve.uncertainty.terms if curve.uncertainty else {}
    if curve.reduction.is_normalised and terms.keys() <= {"spread", "lamp"}:
        assumed = [
            "No optics are stated, so the light and the mount are taken as ideal. The readings give no uncertainty."
        ]
        next_step = "To get an uncertainty, measure both sides of the normal, or repeat each reading."
        return {"stated": stated, "assumed": assumed, "next_measurement": next_step}

    phrases = []
    for term in terms.values():
        phrases += [
            ASSUMPTIONS[key].format(term.inputs.get(key)) for key in term.assumed if key in ASSUMPTIONS
        ]
    geometry = [GEOMETRY_WORDS[key] for key in terms["geometry"].assumed] if "geometry" in terms else []
    assumed = []
    if geometry:
        assumed.append(
            f"The curve is not corrected for the cell's width and depth. The uncertainty assumes {_listed(geometry)}."
        )
    if "beam_profile" in terms and "cell_width_mm" in terms["beam_profile"].assumed:
        assumed.append(
            "The beam's profile is known, but labd cannot correct for it without the cell's width."
        )
    if phrases:
        assumed.append(f"The uncertainty {'also ' if geometry else ''}assumes {_listed(phrases)}.")
    measurements = [_measurement(source["name"], terms[source["name"]]) for source in sources]
    best = next((measurement for measurement in measurements if measurement), None)
    next_measurement = f"To narrow the uncertainty most, {best}." if best else None
    return {"stated": stated, "assumed": assumed, "next_measurement": next_measurement}


def _measurement(name: str, term: Term) -> str:
    if "zero_offset_deg" in term.assumed:
        return BOTH_SIDES
    lengths = [RULER_WORDS[key] for key in term.assumed if key in RULER_WORDS]
    if lengths:
        return f"measure {_listed(lengths)} with a ruler"
    return WORDS[name].measurement if name in WORDS and term.assumed else ""


def _listed(phrases: list[str]) -> str:
    return phrases[0] if len(phrases) == 1 else f"{', '.join(phrases[:-1])} and {phrases[-1]}"
