"""What the benchmarks share. Every figure is a ratio or a size measured within one run."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

# The baselines get one BLAS thread: idle ones would spin, and be charged to them as CPU time.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import tolpipe

ROOT, FIRST_RELEASE = Path(__file__).parents[2], "163a1bf"
missed = []


def cpu_seconds(work, repeats=3):
    """The least CPU time of several runs, over all threads of this process."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def run_study(study, read=lambda results: None, **options):
    """The whole pipeline, into a new store. Returns what `read` takes from the results."""
    with tempfile.TemporaryDirectory() as folder:
        return read(tolpipe.run(study, Path(folder) / "store.zarr", **options))


def pipeline_seconds(study, repeats=3):
    """CPU seconds for a study, once a short run of it has loaded the libraries and kernels."""
    run_study(study | {"trials": min(study.get("trials", 1), 10)})
    return cpu_seconds(lambda: run_study(study), repeats)


def rates_in_turn(study, trials, baseline, baseline_trials, rounds=3):
    """Trials per CPU second, of tolpipe and of a baseline. They take turns and every turn counts,
    so that a busy spell on the machine slows both."""
    ours = theirs = 0
    for _ in range(rounds):
        theirs += cpu_seconds(baseline, repeats=1)
        ours += pipeline_seconds(study, repeats=1)
    return rounds * trials / ours, rounds * baseline_trials / theirs


@contextmanager
def release(commit, needs):
    """A folder with its source, and the packages that only it `needs`. Nothing, if this is not a
    clone that has the commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "archive", "--format=zip", f"--output={folder}/source.zip", commit]
        if subprocess.run(archive, cwd=ROOT, capture_output=True).returncode:
            yield None
            return
        shutil.unpack_archive(f"{folder}/source.zip", folder)
        install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder]
        subprocess.run([*install, *needs], check=True, capture_output=True)
        yield folder


def seconds_in_release(commit, needs, studies, rounds=3):
    """The least CPU seconds for each (study, whether in that release), which take turns. Each runs
    in a new process. Nothing, if there is no such `release`."""
    here = Path(__file__).parent
    timing = "import harness, json, sys; print(harness.pipeline_seconds(json.load(sys.stdin), 2))"

    def seconds(study, source):
        path = os.pathsep.join(map(str, (source, here)))
        command, settings = [sys.executable, "-P", "-c", timing], os.environ | {"PYTHONPATH": path}
        printed = subprocess.check_output(command, input=json.dumps(study), env=settings, text=True)
        return float(printed)

    with release(commit, needs) as folder:
        if not folder:
            return None
        sources = {True: folder, False: ROOT}
        turns = [[seconds(study, sources[old]) for study, old in studies] for _ in range(rounds)]
    return [min(each) for each in zip(*turns, strict=True)]


def peak_megabytes(*arguments, cwd=None):
    """The peak resident memory of a `tolpipe` command."""
    command = [sys.executable, "-m", "tolpipe", *map(str, arguments)]
    # Started from a small process, since a child's peak counts that of its parent at the fork.
    watcher = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = subprocess.check_output([sys.executable, "-c", watcher, *command], cwd=cwd)
    return int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6


def study_megabytes(study, *options):
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "study.yaml").write_text(json.dumps(study))
        return peak_megabytes("run", "study.yaml", *options, cwd=folder)


def show(what, value, unit="", at_least=None, at_most=None):
    verdict = ""
    if at_least is not None or at_most is not None:
        met = value >= at_least if at_most is None else value <= at_most
        target = f"≥ {at_least:g}" if at_most is None else f"≤ {at_most:g}"
        verdict = f"target {target}: {'met' if met else 'MISSED'}"
        if not met:
            missed.append(what)
    digits = f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
    print(f"  {what:62}{digits:>9} {unit:10}{verdict}", flush=True)
