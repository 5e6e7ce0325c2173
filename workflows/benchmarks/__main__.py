"""Runs every benchmark, or those named: `python workflows/benchmarks [NAME]...`."""

import importlib
import os
import platform
import sys

import harness

BENCHMARKS = [
    "stack",
    "mechanisms",
    "engines",
    "starting",
    "processes",
    "optimisation",
    "scaling",
    "assemblies",
    "cells",
    "optics",
    "reading",
    "growing",
]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"No benchmark {min(unknown)!r}. Choose from: {', '.join(BENCHMARKS)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or BENCHMARKS:
        benchmark = importlib.import_module(name)
        print(f"\n{name}: {benchmark.__doc__.splitlines()[0]}")
        benchmark.main()
    sys.exit(f"\nMissed: {'; '.join(harness.missed)}" if harness.missed else 0)
