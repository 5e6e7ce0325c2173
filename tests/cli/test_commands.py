import csv
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support import CONFIGS, SWEPT, TOLPIPE, command


@pytest.fixture
def swept(cli, write):
    return cli("run", write(json.dumps(SWEPT)), "--trials", "2e4")


def test_run_prints_the_summary_to_stdout_and_plain_progress_to_stderr():
    done = command("run", CONFIGS / "gap.yaml")
    assert done.returncode == 0
    heading, _, figures = done.stdout.splitlines()[2:5]
    assert heading.split()[:6] == ["output", "yield", "95%", "interval", "ppm", "Cpk"]
    assert " 1.000  0.2242 " in figures
    assert "simulating: 100% of 100 M trials" in done.stderr
    assert "\x1b" not in done.stdout + done.stderr


def test_a_terminal_gets_a_bar_with_rate_and_time_left():
    ours, theirs = pty.openpty()
    arguments = [*TOLPIPE, "run", CONFIGS / "gap.yaml", "--trials", "5e8"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=theirs, env=environment):
        os.close(theirs)
        screen = b""
        with suppress(OSError):
            while piece := os.read(ours, 4096):
                screen += piece
    assert all(sign in screen.decode() for sign in ("━", "/s, ", " left"))


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "tolpipe", "run", "--help"]
    lines = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip().split(".")[0] for line in lines.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "numba", "dask", "xarray", "zarr", "scipy", "pydantic", "rich"}


def test_a_large_sweep_shows_its_worst_points_and_its_best_at_one_requirement(cli, run):
    sweep = {"t": {"from": 0.05, "to": 0.6, "count": 23}, "most": [7.1, 7.2, 7.3]}
    store = run(**SWEPT | {"trials": 20_000, "sweep": sweep}).path
    best, worst = (
        cli("summary", store, "--full")
        .stdout.split("Best 5 of 23 points, at most = 7.2")[1]
        .split("Worst 5")
    )
    assert best.split("─\n")[1].split()[:2] == ["0.05", "7.2"]
    assert worst.split("─\n")[1].split()[:2] == ["0.6", "7.1"]


def test_json_is_flat_rows_with_null_for_the_undefined(cli, swept):
    rows = json.loads(cli("summary", "study.zarr", "--format", "json", "--where", "t=0.3").stdout)
    assert [(row["most"], row["output"]) for row in rows] == [
        (most, output) for most in (7.2, 7.3) for output in ("diagonal", "total")
    ]
    assert list(rows[1])[:7] == ["t", "most", "output", "nominal", "lower", "upper", "trials"]
    assert [rows[1][key] for key in ("lower", "upper", "cp", "trials")] == [None, 7.2, None, 20000]


def test_a_table_goes_to_the_file_in_the_format_of_its_ending(cli, swept):
    cli("summary", "study.zarr", "--table", "assemblies", "-o", "out.csv")
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert len(rows) == 24
    assert list(rows[0]) == ["t", "most", "trials", "yield", "yield_low", "yield_high", "ppm"]


def test_replay_shows_every_dimension_and_output(cli, swept):
    where = ["--where", "t=0.1", "--where", "most=7.2"]
    rows = json.loads(cli("replay", "study.zarr", "--trial", 5, *where, "--format", "json").stdout)
    value = {row["quantity"]: row["value"] for row in rows}
    assert list(value) == ["a", "b", "diagonal", "total"]
    assert value["total"] == pytest.approx(value["a"] + value["b"])


def test_set_pins_an_axis(cli, write):
    cli("run", write(json.dumps(SWEPT)), "--trials", 10, "--set", "t=0.125")
    rows = json.loads(cli("summary", "study.zarr", "--format", "json").stdout)
    assert {row["t"] for row in rows} == {0.125}


def test_check_shows_what_was_read_and_writes_nothing(cli, write):
    shown = cli("check", write(json.dumps(SWEPT))).stdout
    assert "3.9 to 4.2" in shown
    assert "24 sweep points, 12 simulations of 230,000 trials" in shown
    assert [file.name for file in Path().iterdir()] == ["study.yaml"]


def test_check_gives_the_closed_forms():
    assert "-0.3500 to 2.3500  0.3273 to 1.6727" in command("check", CONFIGS / "gap.yaml").stdout


def test_the_summary_says_what_would_otherwise_mislead(cli, write):
    study = """
        trials: 1e5
        dimensions: {a: 1 ±3, b: 2}
        outputs:
          root: {formula: sqrt(a), upper: 9}
          fixed: {formula: b, upper: 3}
          skewed: {formula: exp(a), upper: 60}
    """
    shown = cli("run", write(study)).stdout
    assert "of 100,000 trials had no finite value" in shown
    assert "fixed: it does not vary, so Cp and Cpk are undefined" in shown
    assert "skewed: it is not normally distributed" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run studdy.yaml", "Did you mean 'study.yaml'?"),
        ("run study.yaml --trials many", "--trials: 'many' is not a whole number"),
        ("run study.yaml --set tt=1", "Did you mean 't'?"),
        ("run study.yaml --set t", "NAME=VALUE"),
        ("run study.yaml --workers 0", "Give 1 or more"),
        ("run study.yaml --scheduler none.json", "no such scheduler file"),
        ("run study.yaml -o s4://bucket/store", "neither a folder nor an object store"),
        ("summary study.yaml", "not a tolpipe store"),
        ("summary study.zarr --table assembly", "Did you mean 'assemblies'?"),
        ("summary study.zarr --where t=0.33", "The nearest: 0.3 and 0.35"),
        ("summary study.zarr -o none/out.csv", "cannot write this"),
        ("summary study.zarr -o out.tsv", "would not be a .tsv file"),
        ("summary study.zarr --format csv -o out.xlsx", "Give it the ending .csv"),
        ("summary study.zarr -o study.yaml", "the study was read from this file"),
        ("report study.zarr -o out.pdf", "Give it the ending .html"),
        ("export study.zarr -o out.xlsx", "Give it the ending .csv"),
        ("export study.zarr --trials many", "not a whole number"),
        ("replay study.zarr --trial 20000", "20,000 trials, numbered from 0"),
        ("example gab", "Did you mean 'gap'?"),
    ],
)
def test_bad_input_exits_2_with_a_remedy(cli, swept, arguments, message):
    result = cli(*arguments.split(), code=2)
    assert message in result.stderr
    assert not result.stdout


def test_an_example_never_replaces_a_users_file(cli, write):
    write("mine", "gap.yaml")
    assert "left alone" in cli("example", "gap", code=2).stderr
    assert Path("gap.yaml").read_text() == "mine"
