"""Bench files, scenarios and a systemd unit that ship with labd."""
