"""Fresnel and thin-film optics."""
