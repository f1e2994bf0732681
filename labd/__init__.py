"""Measures and fits the incidence angle modifier of solar cells and modules."""
