"""The wait for the gap example: on a fresh install, once compiled, and for its summary."""

from harness import FIRST_RELEASE, ROOT, release, show

# isort: split
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

IMPORTS = "import click, dask.array, numba, numpy, pydantic, rich, scipy.special, xarray, zarr"
RUN = "-m", "tolpipe", "run", ROOT / "configs" / "gap.yaml", "--overwrite"


def waits(source, *commands):
    """Wall seconds for each in turn, on a copy with bytecode but no kernels, as pip leaves it."""
    with tempfile.TemporaryDirectory() as folder:
        site = shutil.copytree(
            Path(source, "tolpipe"),
            Path(folder, "site", "tolpipe"),
            ignore=lambda *_: ["__pycache__"],
        ).parent
        compileall.compile_dir(site, quiet=1)
        path = os.pathsep.join(map(str, (site, source)))
        settings = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": f"{folder}/kernels"}
        for arguments in commands:
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, *arguments],
                cwd=folder,
                env=settings,
                check=True,
                capture_output=True,
            )
            yield time.perf_counter() - began


def main():
    summary, small = ("-m", "tolpipe", "summary", "gap.zarr"), (*RUN, "--trials", "1e5")
    with release(FIRST_RELEASE, ["pressfit"]) as old:
        turns = [
            [
                *waits(ROOT, RUN, RUN, summary, small, ("-c", IMPORTS)),
                *(waits(old, RUN) if old else ()),
            ]
            for _ in range(4)
        ]
    cold, warm, summarised, brief, imports, *before = map(min, zip(*turns, strict=True))
    show("the first run after installing", cold, "s")
    for each in before:
        show("  over that of the first release", cold / each, "×", at_most=0.5)
    show("the next", warm, "s")
    show("its summary, over that", summarised / warm, "×", at_most=0.5)
    show(
        "a run of 100,000 trials, over importing the dependencies", brief / imports, "×", at_most=2
    )
