"""Growing a sweep by reuse, and the memory that questions about large stores take."""

import tempfile
import time
from pathlib import Path

import numpy as np
from harness import peak_megabytes, show

import tolpipe

SWEEP = Path(__file__).parent.parent / "design_space_overnight.yaml"


def stack(**sweep):
    """Ten dimensions, two of whose tolerances are swept and priced."""
    dimensions = {f"d{n}": "10 ±0.05" for n in range(8)}
    dimensions |= {name: {"size": f"10 ±t_{name}", "cost": {"A": 1}} for name in "ab"}
    outputs = {"y": {"formula": " + ".join(dimensions), "lower": 99.8, "upper": "most"}}
    return {
        "parameters": {"most": 100.2},
        "dimensions": dimensions,
        "outputs": outputs,
        "sweep": sweep,
    }


def steps(count):
    return 0.01 + 0.002 * np.arange(count)


def reuse(folder):
    def seconds(name, counts, **options):
        began = time.process_time()
        tolpipe.run(stack(t_a=steps(counts[0]), t_b=steps(counts[1])), folder / name, **options)
        return time.process_time() - began

    seconds("old", (100, 100))
    fresh = seconds("fresh", (100, 105))
    show("10,500 points of 1,000,000 trials, fresh", fresh, "s")
    for axis, counts in {"first": (105, 100), "last": (100, 105)}.items():
        share = seconds(axis, counts, reuse=folder / "old") / fresh
        show(f"reusing 10,000 of them, the {axis} axis grown", 100 * share, "%", at_most=15)


def memory(folder):
    def peak(what, *arguments):
        show(what, peak_megabytes(*arguments, cwd=folder), "MB", at_most=1000)

    outputs = {
        f"y{n}": {"formula": " + ".join(f"d{5 * n + k}" for k in range(5)), "upper": 5.1}
        for n in range(1000)
    }
    dimensions = {f"d{n}": "1 ±0.05" for n in range(5000)}
    tolpipe.run({"trials": 1000, "dimensions": dimensions, "outputs": outputs}, folder / "wide")
    peak("the summary of 5,000 dimensions × 1,000 outputs", "summary", "wide")

    for name, seed in (("one", 0), ("other", 1)):
        tolpipe.run(tolpipe.load_study(SWEEP, trials=1000, seed=seed), folder / name)
    peak("a million points: the summary", "summary", "one")
    peak("--limit", "summary", "one", "--limit", "delay=98:102", "--top", 5)
    peak("--pareto", "summary", "one", "--pareto", "cost,sum_yield")
    peak("compare", "compare", "one", "other")


def main():
    with tempfile.TemporaryDirectory() as folder:
        reuse(Path(folder))
        memory(Path(folder))
