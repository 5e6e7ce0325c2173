import gc
import textwrap

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

import tolpipe
from tolpipe.cli import main

gc.set_threshold(50_000)  # as the command does; the libraries make each search slow
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write(tmp_path):
    """Writes a file in the scratch folder, and returns its name."""

    def write(text, name="study.yaml"):
        (tmp_path / name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return name

    return write


@pytest.fixture
def run(tmp_path_factory):
    """Runs a study, given as keywords, into a store of its own."""
    return lambda **study: tolpipe.run(study, tmp_path_factory.mktemp("run") / "store.zarr")


@pytest.fixture
def cli():
    def invoke(*arguments, code=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke
