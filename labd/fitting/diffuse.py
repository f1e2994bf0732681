"""Diffuse factors: an IAM curve averaged over the sky, the horizon and the ground that a tilted plane sees."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labd.errors import InputError
from labd.fitting.inputs import Floats
from labd.fitting.models import Curve, pvlib_arguments

__all__ = ["closed_form_factors", "diffuse_factors"]

HORIZON_ZENITH_DEG = 89.5
STEP_DEG = 0.02


def diffuse_factors(curve: Curve, tilt_deg: ArrayLike) -> dict[str, Floats]:
    """Marion's integral for isotropic light: "sky", "horizon" and "ground", at tilts from 0 to 180°.

    It gives what ``pvlib.iam.marion_integrate`` gives, but as one sum over the angle of incidence:
    the share of each cone of directions that lies in a region is known in closed form.
    A region that the plane cannot see has the factor 0.
    """
    tilt = np.radians(_tilts(tilt_deg))[..., None]
    aoi_deg = np.arange(STEP_DEG / 2, 90, STEP_DEG)
    aoi = np.radians(aoi_deg)

    def share_above(zenith_deg: float) -> Floats:
        height = np.cos(np.radians(zenith_deg)) - np.cos(tilt) * np.cos(aoi)
        return np.asarray(np.arccos(np.clip(height / (np.sin(tilt) * np.sin(aoi) + 1e-300), -1, 1)) / np.pi)

    sky, iam = share_above(90.0), curve(aoi_deg)
    factors = {}
    for region, share in (
        ("sky", sky),
        ("horizon", sky - share_above(HORIZON_ZENITH_DEG)),
        ("ground", 1 - sky),
    ):
        weight = share * np.cos(aoi) * np.sin(aoi)
        factors[region] = weight @ iam / np.maximum(weight.sum(axis=-1), 1e-300)
    return factors


def closed_form_factors(model: str, parameters: Mapping[str, Any], tilt_deg: ArrayLike) -> dict[str, Floats]:
    """The published "sky" and "ground" formulas of ``martin_ruiz`` (approximate) and ``schlick`` (exact)."""
    from pvlib import iam

    if model not in ("martin_ruiz", "schlick"):
        raise InputError(f"'{model}' has no closed form; use diffuse_factors, or martin_ruiz or schlick")
    factors = getattr(iam, f"{model}_diffuse")(_tilts(tilt_deg), **pvlib_arguments(model, parameters)[1])
    return {region: np.asarray(factors[region], dtype=float) for region in ("sky", "ground")}


def _tilts(tilt_deg: ArrayLike) -> Floats:
    tilts = np.asarray(tilt_deg, dtype=float)
    if not (valid := (tilts >= 0) & (tilts <= 180)).all():
        raise InputError(f"a tilt of {tilts[~valid][0]:g}° is outside 0 to 180°; measure it from horizontal")
    return tilts
