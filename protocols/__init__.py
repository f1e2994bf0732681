"""The protocols that ship with labd."""
