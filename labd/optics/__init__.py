"""Fresnel and thin-film optics."""

from labd.optics.fresnel import fresnel_ar

__all__ = ["fresnel_ar"]
