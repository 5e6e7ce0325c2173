"""Workers that cannot do a run's work: refused if they are the first, and otherwise retired."""

import json
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client

import tolpipe
from tests.support import ROOT, assert_same_bits
from tests.survival.harness import prepare, shards, wait_until, worker
from tolpipe.execution import admission, dispatch

STORE = "shared/study.zarr"
MESSAGES = {"version": "it has tolpipe 0.0.1", "store": "it cannot see or write"}


@pytest.fixture(autouse=True)
def _a_shared_folder(_in_a_scratch_folder, monkeypatch):
    monkeypatch.setattr(admission, "PROBATION_SECONDS", 2)
    Path("shared").mkdir()


def unfit(scheduler, fault):
    if fault == "store":
        return worker(scheduler, hiding="shared")
    shutil.copytree(ROOT / "tolpipe", "other/tolpipe", ignore=shutil.ignore_patterns("__pycache__"))
    version = Path("other/tolpipe/_version.py")
    version.write_text(version.read_text().replace(tolpipe.__version__, "0.0.1"))
    return worker(scheduler, PYTHONPATH=str(Path("other").absolute()))


def in_its_mounts(process, *command):
    enter = ["nsenter", "--target", str(process.pid), "--user", "--mount", "--preserve-credentials"]
    subprocess.run([*enter, *command, Path("shared").absolute()], check=True)


@pytest.mark.parametrize("fault", MESSAGES)
def test_the_first_is_refused_and_its_absence_is_reported(scheduler, monkeypatch, caplog, fault):
    monkeypatch.setattr(dispatch, "NO_WORKER_SECONDS", 0.01)
    prepare()
    with unfit(scheduler, fault), pytest.raises(tolpipe.StudyError, match=MESSAGES[fault]):
        tolpipe.run("study.yaml", STORE, scheduler=scheduler)
    assert not Path(STORE).exists()
    assert "There are no workers. Start some for tcp://127.0.0.1" in caplog.text


def test_late_ones_are_retired_and_the_run_goes_on(scheduler, caplog, undisturbed):
    prepare(pace=0.3)
    with worker(scheduler), ThreadPoolExecutor() as pool:
        run = pool.submit(tolpipe.run, "study.yaml", STORE, scheduler=scheduler)
        wait_until(lambda: shards(STORE) or run.done())
        with unfit(scheduler, "store") as blind, unfit(scheduler, "version") as other:
            wait_until(lambda: None not in (blind.poll(), other.poll()) or run.done())
            Path("pace").unlink()
            run.result()
    assert caplog.text.count("The run goes on without worker") == 2
    assert all(message in caplog.text for message in MESSAGES.values())
    assert_same_bits(STORE, undisturbed)


def test_one_that_sees_the_store_late_works_until_it_loses_its_mount(
    scheduler, monkeypatch, caplog, undisturbed
):
    """It also has another NumPy, as far as its records say."""
    monkeypatch.setattr(admission, "PROBATION_SECONDS", 90)
    prepare(pace=0.3)
    Path("site/numpy-0.1.dist-info").mkdir(parents=True)
    Path("site/numpy-0.1.dist-info/METADATA").write_text("Name: numpy\nVersion: 0.1\n")

    def is_on_record():
        return r"\"numpy\": \"0.1\"" in Path(STORE, "zarr.json").read_text()

    def have_all_worked():
        return all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    with (
        worker(scheduler),
        ThreadPoolExecutor() as pool,
        Client(scheduler, set_as_default=False) as client,
    ):
        run = pool.submit(tolpipe.run, "study.yaml", STORE, scheduler=scheduler)
        wait_until(lambda: shards(STORE) or run.done())
        with worker(scheduler, hiding="shared", PYTHONPATH=f"{Path.cwd()}/site:{ROOT}") as late:
            wait_until(lambda: sum(map(bool, client.processing().values())) == 2 or run.done())
            assert not is_on_record()
            in_its_mounts(late, "umount")
            wait_until(lambda: (is_on_record() and have_all_worked()) or run.done())
            assert "without worker" not in caplog.text
            in_its_mounts(late, "mount", "-t", "tmpfs", "none")
            wait_until(lambda: "without worker" in caplog.text or run.done())
            Path("pace").unlink()
            run.result()
    assert "it cannot see or write" in caplog.text
    assert len(json.loads(run.result().outputs.attrs["environments"])) == 2
    assert_same_bits(STORE, undisturbed)
