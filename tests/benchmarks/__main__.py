"""``python -m tests.benchmarks [NAME ...]`` runs all the benchmarks, or those named, and prints one table."""

import importlib
import logging
import sys

from tests.benchmarks.figure import show

NAMES = [
    "accuracy",
    "coverage",
    "faults",
    "kills",
    "night",
    "bench_time",
    "software_time",
    "speed",
    "scale",
    "optics",
]

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"unknown: {', '.join(unknown)}; the benchmarks are {', '.join(NAMES)}")
logging.getLogger("labd").addHandler(logging.NullHandler())  # the faults are meant
figures = []
for name in sys.argv[1:] or NAMES:
    print(f"{name}…", file=sys.stderr)
    figures += importlib.import_module(f"tests.benchmarks.{name}").measure()
show(figures)
