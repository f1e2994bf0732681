"""A simulated bench: one physical world, seen only through its instruments' bytes."""
