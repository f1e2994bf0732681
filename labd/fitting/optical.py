"""The optics of a bench: the corrections for what its setup states, and their terms in the budget.

What is stated is corrected, and leaves a small term. What is not stated is not corrected, and its term holds the
whole effect on an ordinary bench.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from labd.errors import InputError
from labd.fitting import factors
from labd.fitting.factors import Beam, fit_beam
from labd.fitting.inputs import Floats, Method
from labd.fitting.setup import GEOMETRY_KEYS, BudgetInputs, Scope, Setup
from labd.fitting.shape import smooth_response
from labd.fitting.terms import Term
from labd.optics.lamps import GLASS_INDEX

ROUNDS = 4  # the factors depend on the true curve, so the correction is repeated
TYPICAL_DISTANCE_M = 2.0


@dataclass(frozen=True)
class Optics:
    """The effects of one bench on one curve, which stands for the true curve."""

    angle_deg: Floats
    iam: Floats
    setup: Setup
    budget: BudgetInputs
    method: Method

    @cached_property
    def response(self) -> factors.Function:
        return smooth_response(self.angle_deg, self.iam, is_projected=not self.method.is_spot)

    @cached_property
    def light(self) -> Floats:
        return np.asarray(self.iam * np.cos(np.radians(self.angle_deg)))

    @cached_property
    def index(self) -> float:
        return factors.nearest_index(self.angle_deg, self.iam)

    @cached_property
    def geometry(self) -> dict[str, float] | None:
        """The four values that correct for width and depth. The two partly cancel, so all four are needed."""
        values = self.setup.model_dump(include=set(GEOMETRY_KEYS), exclude_none=True)
        if self.width_mm is None or len(values) < len(GEOMETRY_KEYS) or self.method.is_spot:
            return None
        return values | {"cell_width_mm": self.width_mm}

    @cached_property
    def width_mm(self) -> float | None:
        """The cell's size across the axis, as it was turned for this curve."""
        size_mm = self.setup.cell_size_mm(self.method.azimuth_deg)
        return size_mm[0] if size_mm else None

    @property
    def has_mask(self) -> bool:
        """Whether a mask is stated well enough to correct for it. A spot stays clear of a mask."""
        return bool(self.setup.mask_thickness_mm and self.setup.cell_width_mm and not self.method.is_spot)

    def mask(self, **instead: float) -> Floats:
        """Return the mask's factor. Without the cover or the overlap, it is that of the shadow alone."""
        setup = self.setup
        assert setup.cell_width_mm and setup.mask_thickness_mm
        lengths = {
            "thickness": setup.mask_thickness_mm,
            "cover": setup.cover_mm or 0.0,
            "overlap": np.inf if setup.mask_overlap_mm is None else setup.mask_overlap_mm,
        }
        opening = (setup.cell_width_mm, setup.cell_height_mm or setup.cell_width_mm)
        return factors.mask_factor(self.angle_deg, self.method.azimuth_deg, opening, **(lengths | instead))

    def beam(self, width_mm: float, distance_m: float | None = None) -> Beam:
        assert self.setup.beam_profile is not None
        distance_m = distance_m or self.setup.lamp_distance_m or TYPICAL_DISTANCE_M
        error = self.budget.value("beam_profile_error_percent") / 100
        return fit_beam(self.setup.beam_profile, width_mm, distance_m, error)

    def width(self, lamp_distance_m: float, cell_width_mm: float) -> Floats:
        distance_mm = 1000 * lamp_distance_m
        size_mm = self.setup.cell_size_mm(self.method.azimuth_deg)
        height_mm = size_mm[1] if size_mm else self.setup.cell_height_mm or cell_width_mm
        return factors.width_factor(
            self.response, self.angle_deg, cell_width_mm / distance_mm, height_mm / distance_mm
        )

    def depth(self, lamp_distance_m: float, cover_mm: float, front_offset_mm: float) -> Floats:
        distance_mm = 1000 * lamp_distance_m
        return factors.depth_factor(
            self.response, self.angle_deg, front_offset_mm / distance_mm, cover_mm / distance_mm
        )

    def width_and_depth(
        self, lamp_distance_m: float, cell_width_mm: float, cover_mm: float, front_offset_mm: float
    ) -> tuple[Floats, Floats]:
        return self.width(lamp_distance_m, cell_width_mm), self.depth(
            lamp_distance_m, cover_mm, front_offset_mm
        )

    def stated_factors(self) -> dict[str, Floats]:
        """Return the factor of each effect that the setup states well enough to correct it."""
        setup, angle_deg = self.setup, self.angle_deg
        found = {}
        if self.geometry:
            found["cell_width"], found["depth"] = self.width_and_depth(**self.geometry)
        if setup.source_radius_deg is not None:
            found["source_size"] = factors.source_factor(self.response, angle_deg, setup.source_radius_deg)
        if setup.beam_profile and self.width_mm is not None and not self.method.is_spot:
            found["beam_profile"] = factors.beam_factor(angle_deg, *self.beam(self.width_mm).shape)
        if setup.beam_polarisation_percent is not None:
            polarisation = setup.beam_polarisation_percent / 100
            found["polarisation"] = factors.polarisation_factor(angle_deg, polarisation, self.index)
        if setup.responsivity_loss_percent_per_decade is not None:
            loss = setup.responsivity_loss_percent_per_decade / 100
            found["cell_nonlinearity"] = factors.linearity_factor(self.light, loss)
        if setup.stage_sine_error_deg:
            found["sine_error"] = factors.sine_factor(self.response, angle_deg, setup.stage_sine_error_deg)
        if self.has_mask:
            found["mask"] = self.mask()
        return {name: np.where(angle_deg > 0, factor, 1.0) for name, factor in found.items()}


def correct_optics(read: Optics) -> tuple[Optics, dict[str, Floats]]:
    """Return the optics of the corrected curve, and the factors that the curve was divided by."""
    _check_geometry(read)
    optics, found = read, {}
    for _ in range(ROUNDS):
        found = optics.stated_factors()
        if not found:
            break
        iam = read.iam / np.prod(list(found.values()), axis=0)
        optics = Optics(read.angle_deg, iam, read.setup, read.budget, read.method)
    return optics, found


def _check_geometry(optics: Optics) -> None:
    if optics.geometry is None:
        return
    distance_m = optics.geometry["lamp_distance_m"]
    for key, largest_share in (("cell_width_mm", 1.0), ("cover_mm", 0.05), ("front_offset_mm", 0.05)):
        value, limit_mm = optics.geometry[key], 1000 * distance_m * largest_share
        if abs(value) > limit_mm:
            raise InputError(
                f"{key} is {value:g}, and with lamp_distance_m = {distance_m:g} labd can correct for at most "
                f"{limit_mm:g} mm; check the units of both, or move the lamp further away"
            )


# Ordinary benches, for what is not stated. The distances favour a near lamp, so that
# the expanded uncertainty also covers the widest cell at 1 m.
ORDINARY_DISTANCES_M = (1.0, 1.05, 1.3, 2.2, 5.0)
ORDINARY_WIDTHS_MM = (156.0, 182.0, 210.0)
ORDINARY_COVERS_MM = (2.45, 3.65)
BEST_FRONT_SHARE = 0.4  # of the cover: with the front this far ahead of the axis, depth does the least harm
# One standard uncertainty of what is not stated.
UNSTATED = {
    "axis_offset_mm": 0.5,
    "source_radius_deg": 1.1,
    "beam_unevenness_percent": 0.8,
    "polarisation_percent": 2.0,
    "responsivity_loss_percent_per_decade": 0.3,
    "stage_sine_error_deg": 0.05,
}
# One standard uncertainty of a stated front offset and a stated polarisation, unless the budget gives another.
STATED = {"axis_offset_mm": 0.2, "polarisation_percent": 0.2}
FORMULA_ERROR = 0.02  # of a correction: the factors are of first order
INDEX_ERROR = {"flat": 0.1, "other": 0.5}  # of the effect of polarisation: no sample is a single surface


def optical_terms(optics: Optics, applied: dict[str, Floats]) -> dict[str, Term]:
    """Return the terms for a corrected curve. ``applied`` holds the factors that it was divided by."""
    terms = {}
    if not optics.method.is_spot:  # the cell catches the whole spot, wherever it is
        terms["geometry"] = _stated_geometry(optics) if optics.geometry else _unstated_geometry(optics)
        terms["beam_profile"] = _beam_profile(optics, applied.get("beam_profile"))
    terms["source_size"] = _source_size(optics, applied.get("source_size"))
    terms["polarisation"] = _polarisation(optics, applied.get("polarisation"))
    terms["cell_nonlinearity"] = _cell_nonlinearity(optics)
    terms["sine_error"] = _sine_error(optics)
    if optics.has_mask:
        terms["mask"] = _mask(optics)
    return terms


def _term(
    optics: Optics, relative: dict[Scope, list[Floats]], inputs: dict[str, float], assumed: list[str]
) -> Term:
    """Build a term from effects that are given as shares of the curve."""
    effects = {scope: optics.iam * np.array(rows) for scope, rows in relative.items()}
    return Term.from_effects(optics.angle_deg, effects, inputs, assumed)


def _stated_geometry(optics: Optics) -> Term:
    stated, budget = optics.geometry, optics.budget
    assert stated is not None
    width, depth = optics.width_and_depth(**stated)

    def effect(key: str, error: float) -> Floats:
        moved = optics.width_and_depth(**(stated | {key: stated[key] + error}))
        return np.asarray(moved[0] * moved[1] / (width * depth) - 1)

    distance_error_m = stated["lamp_distance_m"] * budget.value("lamp_distance_error_percent") / 100
    front_error_mm = STATED["axis_offset_mm"] if budget.axis_offset_mm is None else budget.axis_offset_mm
    cover_error_mm = budget.value("cover_error_mm") if stated["cover_mm"] else 0.0
    relative: dict[Scope, list[Floats]] = {
        "bench": [
            effect("lamp_distance_m", distance_error_m),
            FORMULA_ERROR * (width - 1),
            FORMULA_ERROR * (depth - 1),
        ],
        "sample": [effect("front_offset_mm", front_error_mm), effect("cover_mm", cover_error_mm)],
    }
    return _term(optics, relative, stated | {"axis_offset_mm": front_error_mm}, [])


def _unstated_geometry(optics: Optics) -> Term:
    """Take the root mean square of the effect over all ordinary benches that agree with what is stated."""
    setup = optics.setup
    distances_m = ORDINARY_DISTANCES_M if setup.lamp_distance_m is None else (setup.lamp_distance_m,)
    widths_mm = ORDINARY_WIDTHS_MM if optics.width_mm is None else (optics.width_mm,)
    mounts, axis_offset_mm = _possible_mounts(optics)
    rows, remounted = [], []
    for distance_m in distances_m:
        widths = [optics.width(distance_m, width_mm) for width_mm in widths_mm]
        depths = [optics.depth(distance_m, *mount) for mount in mounts]
        rows += [width * depth - 1 for width, depth in product(widths, depths)]
        cover_mm, front_mm = mounts[0]
        remounted.append(optics.depth(distance_m, cover_mm, front_mm + axis_offset_mm) / depths[0] - 1)
    inputs = {
        "lamp_distance_m": float(np.median(distances_m)),
        "cell_width_mm": float(np.median(widths_mm)),
        "cover_mm": float(np.mean([cover_mm for cover_mm, _ in mounts]).round(2)),
        "front_offset_mm": float(np.mean([front_mm for _, front_mm in mounts]).round(2)),
        "axis_offset_mm": axis_offset_mm,
    }
    assumed = [key for key in GEOMETRY_KEYS if getattr(setup, key) is None]
    if optics.budget.axis_offset_mm is not None:  # it stands for the whole depth of the mount
        assumed = [key for key in assumed if key not in ("cover_mm", "front_offset_mm")]
    relative: dict[Scope, list[Floats]] = {
        "bench": [row / np.sqrt(len(rows)) for row in rows],
        "sample": [row / np.sqrt(len(remounted)) for row in remounted],
    }
    return _term(optics, relative, inputs, assumed)


def _possible_mounts(optics: Optics) -> tuple[list[tuple[float, float]], float]:
    """Return pairs of cover and front offset, and the standard uncertainty of the offset."""
    setup, stated_error_mm = optics.setup, optics.budget.axis_offset_mm
    covers_mm: tuple[float, ...] = ORDINARY_COVERS_MM
    if setup.cover_mm is not None:
        covers_mm = (setup.cover_mm,)
    elif stated_error_mm is not None and setup.front_offset_mm is None:
        covers_mm = (0.0,)
    usual_mm = (UNSTATED if setup.front_offset_mm is None else STATED)["axis_offset_mm"]
    error_mm = usual_mm if stated_error_mm is None else stated_error_mm
    mounts = []
    for cover_mm in covers_mm:
        # Unless it is stated, the cell is on the axis twice as often as at its best depth.
        front_mm = cover_mm if setup.front_offset_mm is None else setup.front_offset_mm
        mounts += [(cover_mm, front_mm)] * 2
        if setup.front_offset_mm is None and cover_mm > 0:
            mounts.append((cover_mm, BEST_FRONT_SHARE * cover_mm))
    return mounts, error_mm


def _beam_profile(optics: Optics, applied: Floats | None) -> Term:
    setup, angle_deg = optics.setup, optics.angle_deg
    if setup.beam_profile is None:
        key = "beam_unevenness_percent"
        whole = factors.beam_factor(angle_deg, -UNSTATED[key] / 100, 0.0) - 1
        return _term(optics, {"bench": [whole]}, {key: UNSTATED[key]}, [key])
    if applied is None:  # without the cell's width, the profile's whole effect on a wide cell is uncertain
        width_mm = max(ORDINARY_WIDTHS_MM)
        beam = optics.beam(width_mm)
        rows = [factors.beam_factor(angle_deg, *shape) - 1 for shape in (beam.shape, *beam.errors)]
        return _term(optics, {"bench": rows}, {"cell_width_mm": width_mm}, ["cell_width_mm"])
    assert optics.width_mm is not None
    beam = optics.beam(optics.width_mm)
    rows = [factors.beam_factor(angle_deg, *(beam.shape + error)) / applied - 1 for error in beam.errors]
    # A lamp at another distance would explain another part of the profile.
    distance_error = (
        optics.budget.value("lamp_distance_error_percent") / 100 if setup.lamp_distance_m else -0.3
    )
    moved = optics.beam(optics.width_mm, (setup.lamp_distance_m or TYPICAL_DISTANCE_M) * (1 + distance_error))
    rows.append(factors.beam_factor(angle_deg, *moved.shape) / applied - 1)
    inputs = {"beam_profile_error_percent": optics.budget.value("beam_profile_error_percent")}
    covered_mm = 2 * max(abs(x_mm) for x_mm, _ in setup.beam_profile)
    if (
        covered_mm < optics.width_mm / 2
    ):  # it was taken for a smaller cell, and its errors grow beyond its ends
        return _term(optics, {"bench": rows}, inputs | {"profile_width_mm": covered_mm}, ["profile_width_mm"])
    return _term(optics, {"bench": rows}, inputs, [])


def _source_size(optics: Optics, applied: Floats | None) -> Term:
    radius_deg = optics.setup.source_radius_deg
    if radius_deg is None or applied is None:
        radius_deg = UNSTATED["source_radius_deg"]
        whole = factors.source_factor(optics.response, optics.angle_deg, radius_deg) - 1
        return _term(optics, {"bench": [whole]}, {"source_radius_deg": radius_deg}, ["source_radius_deg"])
    percent = optics.budget.value("source_radius_error_percent")
    larger = factors.source_factor(optics.response, optics.angle_deg, radius_deg * (1 + percent / 100))
    inputs = {"source_radius_deg": radius_deg, "source_radius_error_percent": percent}
    return _term(optics, {"bench": [larger / applied - 1]}, inputs, [])


def _polarisation(optics: Optics, applied: Floats | None) -> Term:
    percent = optics.budget.polarisation_percent
    assumed = ["polarisation_percent"] if percent is None and applied is None else []
    if percent is None:
        percent = (UNSTATED if applied is None else STATED)["polarisation_percent"]
    on_glass = factors.polarisation_factor(optics.angle_deg, 0.01, GLASS_INDEX) - 1  # for 1 %
    relative: dict[Scope, list[Floats]] = {"bench": [percent * on_glass]}
    inputs = {"polarisation_percent": percent}
    stated_percent = optics.setup.beam_polarisation_percent
    if stated_percent is not None:
        share = INDEX_ERROR["flat" if optics.method.surface == "flat" else "other"]
        relative["sample"] = [share * stated_percent * on_glass]
        inputs["beam_polarisation_percent"] = stated_percent
    return _term(optics, relative, inputs, assumed)


def _cell_nonlinearity(optics: Optics) -> Term:
    key = "responsivity_loss_percent_per_decade"
    stated_percent = optics.setup.responsivity_loss_percent_per_decade
    if stated_percent is None:
        percent, inputs, assumed = UNSTATED[key], {key: UNSTATED[key]}, [key]
    else:
        percent = optics.budget.value("responsivity_loss_error_percent_per_decade")
        inputs, assumed = {key: stated_percent, "responsivity_loss_error_percent_per_decade": percent}, []
    # Cells of one kind lose alike, so the error does not shrink over several samples.
    return _term(
        optics, {"bench": [factors.linearity_factor(optics.light, percent / 100) - 1]}, inputs, assumed
    )


SCANNED_SINE_ERROR_DEG = 0.03  # the scatter of what a survey's scan finds


def _sine_error(optics: Optics) -> Term:
    key, stated_deg = "stage_sine_error_deg", optics.setup.stage_sine_error_deg
    if stated_deg is None:
        error_deg, inputs, assumed = UNSTATED[key], {key: UNSTATED[key]}, [key]
    else:
        error_deg = optics.budget.value("sine_error_known_to_deg")
        if optics.setup.survey_date and optics.budget.sine_error_known_to_deg is None:
            error_deg = SCANNED_SINE_ERROR_DEG
        inputs, assumed = {key: stated_deg, "sine_error_known_to_deg": error_deg}, []
    effect = factors.sine_factor(optics.response, optics.angle_deg, error_deg) - 1
    return _term(optics, {"bench": [effect]}, inputs, assumed)


def _mask(optics: Optics) -> Term:
    setup, applied = optics.setup, optics.mask()
    inputs = {key: optics.budget.value(key) for key in ("mask_thickness_error_mm", "mask_overlap_error_mm")}
    thicker = optics.mask(thickness=(setup.mask_thickness_mm or 0.0) + inputs["mask_thickness_error_mm"])
    rows: list[Floats] = [
        thicker / applied - 1,
        np.where(applied <= factors.FACTOR_RANGE[0], 1.0, 0.0),
    ]  # in deep shade, nothing is known
    cover_mm, overlap_mm, assumed = setup.cover_mm, setup.mask_overlap_mm, []
    if cover_mm and overlap_mm is not None:
        rows.append(optics.mask(overlap=overlap_mm - inputs["mask_overlap_error_mm"]) / applied - 1)
        rows.append(optics.mask(cover=cover_mm + optics.budget.value("cover_error_mm")) / applied - 1)
    elif cover_mm != 0:  # twice this holds the most light that can miss the cell
        worst = optics.mask(cover=cover_mm or max(ORDINARY_COVERS_MM), overlap=overlap_mm or 0.0)
        rows.append((worst / applied - 1) / 2)
        assumed = [key for key in ("cover_mm", "mask_overlap_mm") if getattr(setup, key) is None]
    return _term(optics, {"sample": rows}, inputs, assumed)
