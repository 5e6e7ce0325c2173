"""A little of a run, before any store is touched."""

import json

import numpy as np

from tolpipe.analysis.at_points import frame_at, nominals_at, zones_at
from tolpipe.analysis.columns import CHOSEN
from tolpipe.analysis.draws import draws_at
from tolpipe.analysis.sensitivities import values_at
from tolpipe.base.arrays import Array
from tolpipe.base.errors import ModelError
from tolpipe.models.interface import Block, Model
from tolpipe.pipeline.plan import Tile
from tolpipe.pipeline.prepare.closed_forms import design_or_fail
from tolpipe.pipeline.simulate.counting import absorb
from tolpipe.pipeline.simulate.simulation import empty_tally, simulate
from tolpipe.pipeline.tables import check_axis_names
from tolpipe.pipeline.work import Store
from tolpipe.sampling.processes import check_processes
from tolpipe.store.chunks import Unusable
from tolpipe.study.definition import Study
from tolpipe.study.language.expression import Name
from tolpipe.study.python_model import Function

_TRIALS, _POINTS, _MOST_NOMINALS, _MOST_REPEATED = 8, 16, 1000, 10_000


def preflight(study: Study, model: Model) -> Array:
    """Find the faults that reading a study cannot. For a Python model, returns its first results
    (quantity, point, trial) at points across the sweep.

    It also compiles the kernels once, and not in every worker at the same time.
    """
    check_axis_names(study)
    check_processes(study)
    results = _first_trials(study, study.function, model) if study.function else np.empty(0)
    first = np.array([0])
    if study.geometries:  # a geometry checks its nominal design when it is bound
        each = study.sweep.spanning(map(Name, model.parameters)).indices[:_MOST_NOMINALS]
        model.bind(frame_at(study, study.points(each, study.unchosen(each))))
    if study.method and study.method.points_at_once != 1:  # one point is not a task's worth
        design_or_fail(study, model, first)
    if study.trials:
        tile = Tile(0, first, np.array([0, 1]), study.unchosen(first), np.array([1]))
        absorb(empty_tally(study, tile), simulate(study, model, tile, range(2), first))
    return results


def _first_trials(study: Study, function: Function, model: Model) -> Array:
    """A model that fails only at some points is let through: those are recorded as failed."""
    indices = np.unique(np.linspace(0, study.sweep.size - 1, _POINTS).astype(np.int64))
    results, faults = np.full((len(model.gives), len(indices), _TRIALS), np.nan), []
    for number, index in enumerate(indices[:, None]):
        ((_, frame, sampler),) = draws_at(study, study.points(index, study.unchosen(index)))
        evaluate = model.bind(frame)
        try:
            results[:, [number]] = whole = evaluate(Block(sampler.draw(0, _TRIALS)))
            some = evaluate(Block(sampler.draw(3, _TRIALS - 3)))
        except ModelError as fault:
            faults.append(fault)
            continue
        if not agree(whole[..., 3:], some):
            raise function.place.error(
                f"{function.name}() gave other results for the same trials in another batch. "
                "Work element by element: no random numbers, and no sums or means over an argument."
            )
    if len(faults) == len(indices):
        raise faults[0]
    return results


def agree(one: Array, other: Array) -> bool:
    """Whether results (quantity, point, trial) are the same, but for an iteration's last digits."""
    finite = np.where(np.isfinite(one), one, 0)
    slack = 1e-4 * np.ptp(finite, axis=-1, keepdims=True)
    return one.shape == other.shape and np.allclose(one, other, 1e-12, slack, equal_nan=True)


def model_repeats(store: Store, today: Array | None = None) -> bool:
    """Whether a store's Python model gives what it gave: it may import files that have changed."""
    study, stored = store.study, np.array(json.loads(store.attributes["first_trials"]))
    assert study.function
    return agree(
        stored, _first_trials(study, study.function, store.model) if today is None else today
    )


def nominals_repeat(store: Store) -> bool:
    """Whether it does so at each designed point, since one entry of a table may have changed."""
    study, left = store.study, _MOST_REPEATED
    for (slab,) in sorted(store.designs.present()) if store.has("designs") else ():
        try:
            stored = store.read_design(slab)
            rows = np.flatnonzero(~np.isnan(stored[CHOSEN]).any(axis=1) & (stored["error"] == ""))[
                :left
            ]
            if not len(rows):
                continue
            points = study.points(store.slabs.points(slab)[rows], stored[CHOSEN][rows])
            found = values_at(
                store.model, zones_at(study, points)[0], nominals_at(study, points)[None]
            )
        except Unusable:
            continue
        except ModelError:
            return False
        then, spread = (
            stored["outputs/nominal"][rows],
            stored["outputs/wc_high"] - stored["outputs/wc_low"],
        )
        slack = 1e-4 * np.nan_to_num(spread[rows], nan=1e300, posinf=1e300)
        if not np.allclose(found[0, :, : len(study.outputs)], then, 1e-9, slack, equal_nan=True):
            return False
        if not (left := left - len(rows)):
            break
    return True
