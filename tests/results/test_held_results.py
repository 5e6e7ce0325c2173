"""Results that are still open while their store is run again."""

import pickle
import shutil

import pytest

import tolpipe


def study(tolerances, **keys):
    parts = {"dimensions": {"a": "10 ±t"}, "outputs": {"y": "a"}, "sweep": {"t": tolerances}}
    return {"trials": 20_000, "keep_trials": 50} | parts | keys


@pytest.mark.parametrize("tolerances", [[0.6, 0.9], [0.1, 0.2, 0.3], None])
def test_no_value_is_read_from_a_store_that_was_replaced_or_removed(tolerances):
    results = tolpipe.run(study([0.03, 0.3]), "s.zarr")
    table, loaded = results.outputs, results.outputs["std"].load()
    if tolerances:
        tolpipe.run(study(tolerances), "s.zarr", overwrite=True)
    else:
        shutil.rmtree("s.zarr")
    for read in (
        lambda: table["mean"].values,
        lambda: results.assemblies["yield"].values,
        lambda: tolpipe.export_trials(results, 2, {"t": 0.3}),
        lambda: results.replay(0),
        lambda: results.quantile(0.5),
        lambda: results.kept_trials,
    ):
        with pytest.raises(tolpipe.RunError, match=r"replaced or removed.*Open it again"):
            read()
    assert loaded.values.ravel() == pytest.approx([0.01, 0.1], rel=0.02)


def test_the_same_study_with_more_trials_is_still_read():
    results = tolpipe.run(study([0.03, 0.3]), "s.zarr")
    table = pickle.loads(pickle.dumps(results.outputs))
    assert results.kept_trials.shape[-1] == 50
    tolpipe.run(study([0.03, 0.3], trials=30_000, keep_trials=150), "s.zarr")
    assert table["trials"].values.ravel().tolist() == [30_000] * 2
    assert results.kept_trials.values.shape[-1] == 150
