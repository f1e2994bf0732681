"""A run from request to result: what the command line and the daemon both call."""
