"""Fresnel and thin-film optics. scipy and pvlib are imported only by the functions that use them."""

from labd.optics.broadband import Light, am15g, ideal_sun, stack_iam, transmitted_power
from labd.optics.design import Design, FilmBounds, design_coating
from labd.optics.film_fit import FilmFit, FilmRange, fit_film
from labd.optics.fresnel import fresnel_ar
from labd.optics.stack import Layer, SpectralTable, Stack
from labd.optics.transfer import Response, stack_response

__all__ = [
    "Design",
    "FilmBounds",
    "FilmFit",
    "FilmRange",
    "Layer",
    "Light",
    "Response",
    "SpectralTable",
    "Stack",
    "am15g",
    "design_coating",
    "fit_film",
    "fresnel_ar",
    "ideal_sun",
    "stack_iam",
    "stack_response",
    "transmitted_power",
]
