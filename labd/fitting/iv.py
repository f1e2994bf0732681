"""Isc, Voc and the maximum power point of an I-V curve.

``pvlib.ivtools.utils.astm_e1036`` takes Voc from a straight line through three points, which is
too coarse for a curve of a few dozen points, and it takes milliseconds where a night has thousands.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from labd.fitting.inputs import Floats

__all__ = ["IvFigures", "iv_figures"]

MIN_POINTS = 8
MAX_SCATTER = 0.03  # of Isc; more is no curve of a lit cell
FLAT_PART = 0.3  # of Vmp: below it a real curve is a straight line
MPP_WINDOW = 0.09  # of Vmp, to either side
NEAR_ZERO = 0.2  # of Voc
BYPASS_V = 0.3
LEAST_STEP = 0.02  # of Isc


@dataclass(frozen=True)
class IvFigures:
    """The figures of one I-V curve. The fill factor is a fraction."""

    isc_a: float
    voc_v: float
    imp_a: float
    vmp_v: float
    pmax_w: float
    fill_factor: float


def iv_figures(voltage_v: ArrayLike, current_a: ArrayLike) -> IvFigures | None:
    """Return the figures of one I-V curve, given in volts and amperes with the generated current positive.

    The points may come in any order. The result is None if the curve has fewer than 8 points, is only noise,
    or stops far short of open circuit.
    """
    v, i = _in_order(voltage_v, current_a)
    if len(v) < MIN_POINTS or (v * i).max() <= 0:
        return None
    peak = int(np.argmax(np.where(v > 0, v * i, -np.inf)))
    if not 2 <= peak < len(v) - 2 or v[peak] <= 0 or v[0] > 0.2 * v[peak]:
        return None
    flat = max(2, int(np.searchsorted(v, FLAT_PART * v[peak])))
    isc_a = float(_polynomial(v[:flat] / v[peak], i[:flat], 1)[0])
    rises_a = np.max(i - np.minimum.accumulate(i))
    if isc_a <= 0 or rises_a > MAX_SCATTER * isc_a or i.min() > 0.2 * isc_a:
        return None
    voc_v = _open_circuit(v[peak:], i[peak:] / isc_a)
    vmp_v, pmax_w = _maximum_power(v, v * i, peak)
    if voc_v is None or not (0 < vmp_v < voc_v and 0 < pmax_w < voc_v * isc_a):
        return None
    return IvFigures(isc_a, voc_v, pmax_w / vmp_v, vmp_v, pmax_w, pmax_w / (voc_v * isc_a))


def _in_order(voltage_v: ArrayLike, current_a: ArrayLike) -> tuple[Floats, Floats]:
    """Return the points by rising voltage, without those so far in reverse that a bypass diode may conduct."""
    v, i = np.asarray(voltage_v, dtype=float), np.asarray(current_a, dtype=float)
    order = np.flatnonzero(np.isfinite(v) & np.isfinite(i) & (v > -BYPASS_V))
    order = order[np.argsort(v[order], kind="stable")]
    return v[order], i[order]


def short_circuit_a(voltage_v: Floats, current_a: Floats) -> float | None:
    """Return the current at 0 V, also of a curve that stops short of Voc. None if no points lie near 0 V."""
    v, i = _in_order(voltage_v, current_a)
    if len(v) < 2 or v[-1] <= 0:
        return None
    # In the dark there is no Voc, and the diode's own curve is flat for as long.
    end_v = v[i > 0].max(initial=0.0) if i[0] > 0.01 * np.abs(i).max() else v[-1]
    flat = max(2, int(np.searchsorted(v, NEAR_ZERO * end_v, "right")))
    if v[0] > NEAR_ZERO * max(end_v, v[-1] / 2) or v[flat - 1] > 0.6 * v[-1]:
        return None
    return float(_polynomial(v[:flat], i[:flat], int(v[flat - 1] - v[0] > max(v[0], 0) / 4))[0])


def has_step(voltage_v: Floats, current_a: Floats) -> bool:
    """Say whether a curve has a step, where a bypass diode takes over from a cell that has less light.

    The curve of evenly lit cells bends only one way, so no point lies far inside its convex hull.
    """
    v, i = _in_order(voltage_v, current_a)
    lit = (v >= 0) & (i > 0.1 * i.max(initial=0.0))
    if lit.sum() < MIN_POINTS or v[lit].max() <= 0:
        return False
    points = np.column_stack([v[lit] / v[lit].max(), i[lit] / i[lit].max()])
    noise = np.max(points[:, 1] - np.minimum.accumulate(points[:, 1]))
    from scipy.spatial import ConvexHull  # late, because 'labd show' would wait for scipy

    sides = ConvexHull(np.vstack([points, [[-1, -1], [-1, points[0, 1]], [1, -1]]])).equations
    depth = -(points @ sides[:, :2].T + sides[:, 2]).max(axis=1)
    return bool(depth.max() > LEAST_STEP + 2 * noise)


def _polynomial(x: Floats, y: Floats, degree: int) -> Floats:
    return np.asarray(np.linalg.lstsq(np.vander(x, degree + 1, increasing=True), y)[0], dtype=float)


def _open_circuit(v: Floats, share: Floats) -> float | None:
    """Near Voc a diode with series resistance follows V = Voc + a · ln(1 − I/Isc) − b · I."""
    usable = np.flatnonzero(share < 0.95)
    count = max(4, int(np.sum(np.abs(share) < 0.4)))
    near = usable[np.argsort(np.abs(share[usable]))[:count]]
    if len(near) < 3:
        return None
    design = np.column_stack([np.ones(len(near)), np.log1p(-share[near]), share[near]])
    return float(np.linalg.lstsq(design, v[near])[0][0])


def _maximum_power(v: Floats, power: Floats, peak: int) -> tuple[float, float]:
    """Return the top of a quartic through the points around the highest one."""
    x = (v / v[peak] - 1) / MPP_WINDOW
    near = np.abs(x) <= 1
    near[peak - 2 : peak + 3] = True
    coefficients = _polynomial(x[near], power[near], 4)
    grid = np.linspace(x[near][0], x[near][-1], 1001)
    fitted = np.polyval(coefficients[::-1], grid)
    top = int(np.argmax(fitted))
    return float(v[peak] * (1 + MPP_WINDOW * grid[top])), float(fitted[top])
