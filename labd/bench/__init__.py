"""From a bench file to connected instruments by role."""
