"""What Isc says about the leads and the current limit, for a run and for ``labd check`` alike."""

# Below this share of Isc(0), an I-V curve is only noise; below this share of the current limit, so is Isc(0).
FAINTEST = 1e-3


def at_the_limit(limit_a: float, angle_deg: float | None = None) -> str:
    where = "" if angle_deg is None else f" at {angle_deg:g}°"
    return f"Isc reached the {limit_a:g} A limit{where}; raise current_limit_a in the bench file"


def is_faint(isc_a: float, limit_a: float) -> bool:
    return abs(isc_a) < FAINTEST * limit_a


def unfit_at_normal(isc_a: float, limit_a: float) -> str | None:
    """Why this cannot be the current of a well-wired sample that faces the beam."""
    if is_faint(isc_a, limit_a):
        return (
            f"Isc is only {isc_a:.3g} A, with a limit of {limit_a:g} A; check the leads, the lamp, "
            "that the sample faces the beam (normal_deg), and that current_limit_a suits it"
        )
    if isc_a < 0:
        return f"Isc is {isc_a:.3g} A: the leads are reversed; wire HI to the sample's positive side"
    return None
