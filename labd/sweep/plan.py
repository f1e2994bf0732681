"""The plan of one sweep, as data. The store says which steps are done, so resuming is the ordinary path."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from labd.protocol.measuring import Conditions, SweepSettings


class Step(NamedTuple):
    number: int | None  # None: added after a gap, and no part of the plan
    kind: str  # "dark", "reference" or "point"
    target_deg: float

    @property
    def is_overlap(self) -> bool:
        """An angle from before a gap, taken again only to compare."""
        return self.number is None and self.kind == "point"


def make_plan(conditions: Conditions, settings: SweepSettings, *, has_shutter: bool) -> list[Step]:
    """One pass upward, which is the least travel that reaches every angle from the same side."""
    angles = sorted(float(angle) for angle in conditions.angles_deg if angle > 0)
    negative = [-angle for angle in reversed(angles)] if conditions.sides != "positive" else []
    positive = angles if conditions.sides != "negative" else []
    stops = [("dark", 0.0)] * has_shutter + [("reference", 0.0)]
    for side in (negative, positive):
        for start in range(0, len(side), settings.reference_every):
            stops += [("point", angle) for angle in side[start : start + settings.reference_every]]
            stops.append(("reference", 0.0))
    return [Step(number, kind, angle) for number, (kind, angle) in enumerate(stops)]


def steps_left(
    plan: Sequence[Step], done: Collection[int | None], overlap_deg: float | None, *, has_shutter: bool
) -> list[Step]:
    """The unfinished steps, opened by a dark reading, a reference and an overlap of their own."""
    left = [step for step in plan if step.number not in done and (has_shutter or step.kind != "dark")]
    for place, kind in enumerate(["dark"] * has_shutter + ["reference"]):
        if left[place].kind != kind:
            left.insert(place, Step(None, kind, 0.0))
    if overlap_deg is not None and any(step.kind == "point" for step in left):
        left.insert(has_shutter + 1, Step(None, "point", overlap_deg))
    return left
