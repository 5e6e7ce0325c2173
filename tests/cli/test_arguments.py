"""A refusal names the argument to a Python caller, and the flag to the user of a command."""

import json
import re

import pytest

import tolpipe

STUDY = {
    "trials": 1000,
    "parameters": {"t": 0.1},
    "dimensions": {"a": "1 ±t"},
    "outputs": {"y": {"formula": "a", "upper": 1.1}},
    "sweep": {"t": [0.1, 0.2]},
}


@pytest.mark.parametrize(
    ("call", "name", "command", "flag"),
    [
        (
            lambda r: tolpipe.load_study(STUDY, trials="x"),
            "trials",
            "run s.yaml --trials x",
            "--trials:",
        ),
        (
            lambda r: tolpipe.load_study(STUDY, lower=1),
            "lower",
            "check s.yaml --lower 1",
            "--lower:",
        ),
        (
            lambda r: tolpipe.load_study(STUDY, parameters={"u": 1}),
            "parameters",
            "run s.yaml --set u=1",
            "--set u:",
        ),
        (
            lambda r: tolpipe.run(STUDY | {"seed": 1}, r.path),
            "store",
            "run s.yaml --seed 1",
            "with -o, and take what is still valid from it with --reuse s.zarr",
        ),
        (
            lambda r: tolpipe.run("s.yaml", workers=0),
            "workers",
            "run s.yaml --workers 0",
            "--workers:",
        ),
        (
            lambda r: r.table("outputs", {"t": "(3)"}),
            "where",
            "summary s.zarr --where t=(3)",
            "--where t=(3):",
        ),
        (lambda r: r.find("z>1"), "conditions", "summary s.zarr --where z>1", "--where z>1:"),
        (lambda r: r.find(top=0), "top", "summary s.zarr --top 0", "--top 0:"),
        (
            lambda r: r.with_limits({"z": (0, 1)}),
            "limits",
            "summary s.zarr --limit z=0:1",
            "--limit z:",
        ),
        (lambda r: r.quantile(2), "probability", "summary s.zarr --quantile 2", "--quantile 2.0:"),
        (lambda r: r.replay(5000), "trial", "replay s.zarr --trial 5000", "--trial 5000:"),
        (lambda r: tolpipe.export_trials(r.path), "where", "export s.zarr", "--where:"),
        (
            lambda r: tolpipe.write_report(r, "a.pdf"),
            "output",
            "report s.zarr -o a.pdf",
            "-o a.pdf:",
        ),
    ],
)
def test_a_refusal_speaks_its_callers_language(cli, write, call, name, command, flag):
    results = tolpipe.run(write(json.dumps(STUDY), "s.yaml"))
    with pytest.raises(tolpipe.StudyError, match=f"the argument '{name}'") as refusal:
        call(results)
    assert not re.search(r"--\w| -o\b", str(refusal.value))
    message = cli(*command.split(), code=2).stderr
    assert flag in message
    assert "argument" not in message


def test_the_commands_print_what_the_functions_give(cli, write):
    printed = cli("run", write(json.dumps(STUDY), "s.yaml")).stdout
    assert f"{tolpipe.summarise(tolpipe.reduce('s.zarr'))}\n" == printed
    assert str(tolpipe.check("s.yaml")).partition("Expect")[0] in cli("check", "s.yaml").stdout
    (block,) = tolpipe.export_trials("s.zarr", 3, {"t": 0.2})
    assert repr(block["y"][2].item()) in cli("export", "s.zarr", "--where", "t=0.2").stdout
