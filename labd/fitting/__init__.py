"""The shared fitting core: arrays in, results out."""
