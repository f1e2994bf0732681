"""The members of a combined result: their curves at common angles, their weights, agreement and uncertainty."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from labd.analysis.checks import Check
from labd.errors import InputError
from labd.fitting.diffuse import HALF_TURN_DEG, mean_weights
from labd.fitting.inputs import Floats
from labd.fitting.models import closed_table, interpolate
from labd.fitting.setup import COVERAGE_FACTOR, SAMPLE_KEYS, Scope
from labd.fitting.terms import SCOPES, Term, Uncertainty
from labd.model.result import Result
from labd.protocol.config import ValidationRules
from labd.protocol.covariance import budget_terms
from labd.protocol.model import Symmetry

SAME_ANGLE_DEG = 0.02  # the curve falls by 0.001 within this at 85°


@dataclass(frozen=True, eq=False)
class Member:
    result: Result
    iam: Floats
    covariances: dict[tuple[str, Scope], Floats] | None  # by term and scope; None without an uncertainty
    is_interpolated: bool
    bench: Hashable  # equal for members that share the errors of their bench

    @property
    def source(self) -> str:
        return self.result.source

    @property
    def sample(self) -> str:
        return self.result.sample

    @property
    def azimuth_deg(self) -> float:
        """A sweep covers both sides of the normal, so 180° is the same as 0°."""
        return float(self.result.azimuth_deg or 0) % HALF_TURN_DEG

    @property
    def is_turned_by_a_motor(self) -> bool:
        """A sample that a person has turned has been mounted anew."""
        return self.result.table("metadata", "equipment", "azimuth_stage").get("driver") not in (
            None,
            "manual",
        )

    def stated(self, *, of_the_sample: bool) -> dict[str, object]:
        """Return the values that the curve was corrected with. Two that differ have errors of their own."""
        stated = self.result.analysis["setup"]["stated"].items()
        return {
            key: value
            for key, value in stated
            if (key in SAMPLE_KEYS) == of_the_sample and key != "survey_date"
        }


def common_angles(results: Sequence[Result]) -> Floats:
    """The angles that all members reach, taken from the member with the fewest. Others are interpolated."""
    tables = [np.array([p["angle"] for p in each.analysis["iam_curve"]]) for each in results]
    last_deg = min(table[table < 90][-1] for table in tables)
    reached = [table[(table > 0) & (table <= last_deg + SAME_ANGLE_DEG)] for table in tables]
    fewest = min(reached, key=lambda table: (len(table), table.tolist()))
    if not len(fewest):
        raise InputError("the results have no angles in common, so they cannot be combined")
    return np.concatenate([[0.0], fewest, [90.0]])


def members_of(results: Sequence[Result], *, of_one_run: bool = False) -> tuple[Floats, list[Member]]:
    """Return the common angles, and each result at them. Nothing is known of a file's bench."""
    angle_deg = common_angles(results)
    benches = [of_one_run or str(each.table("metadata", "equipment") or id(each)) for each in results]
    return angle_deg, [
        _member_at(angle_deg, each, bench) for each, bench in zip(results, benches, strict=True)
    ]


def _member_at(angle_deg: Floats, result: Result, bench: Hashable) -> Member:
    results = result.analysis
    own_deg = np.array([point["angle"] for point in results["iam_curve"]])
    own_iam = np.array([point["iam"] for point in results["iam_curve"]])
    nearest_deg = own_deg[np.abs(angle_deg[:, None] - own_deg).argmin(axis=1)]
    is_measured = np.abs(nearest_deg - angle_deg) <= SAME_ANGLE_DEG
    at_deg = np.where(is_measured, nearest_deg, angle_deg)
    iam = interpolate("monotone", *closed_table(own_deg, own_iam))(at_deg)
    iam[-1] = 0.0

    covariances = None
    lit = [point for point in results["iam_curve"] if 0 < point["angle"] < 90]
    if results["uncertainty_budget"] and all(point.get("uncertainty") is not None for point in lit):
        mix = np.array([np.interp(at_deg, own_deg, unit) for unit in np.eye(len(own_deg))]).T
        mix[[0, -1]] = 0  # the IAM at 0° and at 90° is given by its definition
        covariances = {
            (name, scope): mix @ np.nan_to_num(term.covariance(scope)) @ mix.T
            for name, term in budget_terms(results["uncertainty_budget"]).items()
            for scope in SCOPES
        }
    return Member(result, iam, covariances, not is_measured[1:-1].all(), bench)


def weigh(members: Sequence[Member], *, by_sector: bool = False) -> Floats:
    """Weigh samples equally, then the azimuths of a sample, then its runs at one azimuth.

    With ``by_sector``, an azimuth counts by the sector of the map that it stands for.
    """
    samples = {member.sample for member in members}
    weights = []
    for member in members:
        own_deg = [other.azimuth_deg for other in members if other.sample == member.sample]
        azimuths_deg = sorted(set(own_deg))
        share = 1 / len(azimuths_deg)
        if by_sector:
            share = mean_weights(azimuths_deg)[azimuths_deg.index(member.azimuth_deg)]
        weights.append(share / own_deg.count(member.azimuth_deg) / len(samples))
    return np.array(weights)


def mean_curve(members: Sequence[Member], *, by_sector: bool = False) -> Floats:
    curves = np.array([member.iam for member in members])
    # Summing the differences keeps a value that all members share exact, such as 1 at 0°.
    return np.asarray(curves[0] + weigh(members, by_sector=by_sector) @ (curves - curves[0]))


COVERED = 0.95
SIGMAS = 3.0  # with two, one of a dozen angles would often differ by chance


class Difference(NamedTuple):
    first: Member
    second: Member
    angle_deg: float
    size: float
    limit: float

    def __str__(self) -> str:
        return (
            f"{self.first.source} and {self.second.source} differ by {self.size:.4f} at {self.angle_deg:g}°, "
            f"where {self.limit:.4f} could be explained"
        )


def judge_symmetry(members: Sequence[Member], angle_deg: Floats, rules: ValidationRules) -> Symmetry | None:
    """Compare the azimuths of each sample. Different samples are compared only if no sample was turned."""
    azimuths_deg = sorted({member.azimuth_deg for member in members})
    if len(azimuths_deg) == 1:
        return None
    turned = [(a, b) for a, b in combinations(members, 2) if a.azimuth_deg != b.azimuth_deg]
    same_sample = [(a, b) for a, b in turned if a.sample == b.sample]
    found = _largest_excess(same_sample or turned, angle_deg, rules)
    listed = ", ".join(f"{azimuth:g}°" for azimuth in azimuths_deg)
    if found is None:
        message = f"The surface is symmetric: the azimuths {listed} agree within the uncertainty."
        if not same_sample:
            message += " They were measured on different samples."
    else:
        message = f"The surface is not symmetric: {found}."
        if not same_sample:
            message += " No sample was measured at two azimuths, so the samples themselves may differ."
        message += (
            " The curve is the mean over all azimuths. "
            f"The diffuse factors and the energy come from the map through the azimuths {listed}."
        )
    curves = [mean_curve([m for m in members if m.azimuth_deg == azimuth]) for azimuth in azimuths_deg]
    return {
        "symmetric": found is None,
        "message": message,
        "azimuths": azimuths_deg,
        "iam": [curve.tolist() for curve in curves],
    }


def symmetry_check(symmetry: Symmetry) -> Check:
    advice = "A yield tool takes only one curve, so compare its result with 'labd energy'."
    if len(symmetry["azimuths"]) < 3:
        advice = f"Measure at 45° too, because the map between two azimuths is a guess. {advice}"
    return Check("azimuth", "pass" if symmetry["symmetric"] else "warning", symmetry["message"], advice)


def agreement_check(
    members: Sequence[Member], angle_deg: Floats, rules: ValidationRules, *, is_symmetric: bool
) -> Check:
    pairs = [(a, b) for a, b in combinations(members, 2) if is_symmetric or a.azimuth_deg == b.azimuth_deg]
    found = _largest_excess(pairs, angle_deg, rules)
    if found is None:
        where = "" if is_symmetric else " at the same azimuth"
        return Check("members_agree", "pass", f"No two members{where} differ beyond their uncertainty.")
    return Check(
        "members_agree",
        "warning",
        f"The members disagree: {found}. The uncertainty was widened to hold their spread.",
        "Check that the samples are of one kind, and that they were clean and mounted alike.",
    )


def disagreement(earlier: Result, later: Result, *, of_one_run: bool = True) -> Difference | None:
    """Return how two results, or two parts of one run, differ beyond their uncertainty. None if they agree."""
    angle_deg, (first, second) = members_of([earlier, later], of_one_run=of_one_run)
    return _largest_excess([(first, second)], angle_deg, later.config.validation_rules)


def _largest_excess(
    pairs: Iterable[tuple[Member, Member]], angle_deg: Floats, rules: ValidationRules
) -> Difference | None:
    """The difference that is farthest beyond its limit. None if every difference is within its limit."""
    found = []
    for first, second in pairs:
        size = np.abs(first.iam - second.iam)
        limit = SIGMAS * np.sqrt(_difference_variance(first, second)) + rules.iam_allowance
        if first.covariances is None or second.covariances is None:
            limit = limit + rules.iam_tolerance
        at = int(np.argmax(size - limit))
        if size[at] > limit[at]:
            found.append(Difference(first, second, float(angle_deg[at]), float(size[at]), float(limit[at])))
    return max(found, key=lambda each: each.size - each.limit, default=None)


def _difference_variance(first: Member, second: Member) -> Floats:
    """An error that two members share cancels in their difference, as far as it has the same size in both."""
    same_bench = first.bench == second.bench and first.stated(of_the_sample=False) == second.stated(
        of_the_sample=False
    )
    same_mount = (
        first.sample == second.sample
        and first.stated(of_the_sample=True) == second.stated(of_the_sample=True)
        and (
            first.is_turned_by_a_motor or (first.result.azimuth_deg or 0) == (second.result.azimuth_deg or 0)
        )
    )
    is_shared = {"bench": same_bench, "sample": same_bench and same_mount, "run": False}
    ours, theirs = first.covariances or {}, second.covariances or {}
    variance = np.zeros(len(first.iam))
    for name, scope in dict.fromkeys([*ours, *theirs]):
        a, b = (_standard(each.get((name, scope))) for each in (ours, theirs))
        variance += (a - b) ** 2 if is_shared[scope] else a**2 + b**2
    return variance


def _standard(covariance: Floats | None) -> Floats:
    return np.zeros(1) if covariance is None else np.sqrt(np.diag(covariance).clip(0))


def mean_uncertainty(
    members: Sequence[Member], weights: Floats, mean: Floats, symmetry: Symmetry | None, *, agree: bool
) -> Uncertainty | None:
    """The members' own terms, and their spread. None if they agree and one of them has no uncertainty."""
    is_known = all(member.covariances is not None for member in members)
    is_symmetric = symmetry is None or symmetry["symmetric"]
    if agree and is_symmetric and not is_known:
        return None
    terms = _own_terms(members, weights)
    centres = [mean] * len(members)
    if symmetry and not is_symmetric:
        curves = np.array(symmetry["iam"])
        centres = [curves[symmetry["azimuths"].index(member.azimuth_deg)] for member in members]
        terms["azimuth"] = _term(_holding(curves - mean))
    deviations = np.array([member.iam for member in members]) - centres
    noise = sum((np.diag(term.covariance("run")) for term in terms.values()), np.zeros(len(mean)))
    spread = _standard_error(members, deviations, noise)
    if not agree:
        holding = _holding(deviations)
        spread = _scaled(holding, np.sqrt(np.maximum(np.diag(holding), np.diag(spread))))
    terms["spread"] = _term(spread)
    return Uncertainty(terms, correlation_known=is_known and "stated" not in terms)


def _own_terms(members: Sequence[Member], weights: Floats) -> dict[str, Term]:
    """Only what is new in each run shrinks. Samples of one kind share the errors of their geometry too."""
    sums: dict[str, dict[Scope, Floats]] = defaultdict(dict)
    described: dict[str, Term] = {}
    for member, weight in zip(members, weights, strict=True):
        for (name, scope), covariance in (member.covariances or {}).items():
            share = weight**2 if scope == "run" else weight
            sums[name][scope] = sums[name].get(scope, 0.0) + share * covariance
        budget = member.result.analysis["uncertainty_budget"]
        for name, term in (budget_terms(budget) if budget else {}).items():
            if name not in described or len(term.assumed) > len(described[name].assumed):
                described[name] = term
    return {
        name: Term.from_covariances(scopes, described[name].inputs, described[name].assumed)
        for name, scopes in sums.items()
    }


def _standard_error(members: Sequence[Member], deviations: Floats, noise: Floats) -> Floats:
    """The covariance of the mean from the scatter between samples, less what the noise explains.

    Few samples say little about their scatter. So it is widened until k = 2 covers what Student's t covers.
    """
    samples = sorted({member.sample for member in members})
    if len(samples) < 2:
        return np.zeros((len(noise), len(noise)))
    owners = np.array([member.sample for member in members])
    curves = [
        weigh([m for m in members if m.sample == sample]) @ deviations[owners == sample] for sample in samples
    ]
    covariance = np.cov(np.transpose(curves)) / len(samples)
    widening = stdtrit(len(samples) - 1, (1 + COVERED) / 2) / COVERAGE_FACTOR
    return _scaled(covariance, max(widening, 1.0) * np.sqrt((np.diag(covariance) - noise).clip(0)))


def _holding(deviations: Floats) -> Floats:
    """The covariance of these deviations, widened until the expanded uncertainty holds each of them."""
    covariance = deviations.T @ deviations / len(deviations)
    farthest = np.abs(deviations).max(axis=0)
    return _scaled(covariance, np.maximum(np.sqrt(np.diag(covariance)), farthest / COVERAGE_FACTOR))


def _scaled(covariance: Floats, standard: Floats) -> Floats:
    """The same correlation between angles, with another standard uncertainty at each."""
    factor = standard / np.maximum(np.sqrt(np.diag(covariance)), 1e-300)
    return covariance * np.outer(factor, factor)


def _term(covariance: Floats) -> Term:
    return Term.from_covariances({"sample": covariance})
