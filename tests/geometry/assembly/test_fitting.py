"""The solver of margins by itself, on levers that no tidy pattern has."""

import numpy as np
import pytest
from scipy import optimize

import tolpipe
from tolpipe.analysis.at_points import zones_at
from tolpipe.geometry.assembly.fitting.clearances import BestPose
from tolpipe.study.language.expression import Constant


class Pattern:
    def __init__(self, rings, plays, scatter, scale=1.0, trials=4096):
        rng = np.random.default_rng(100 * rings + plays)
        self.levers = rng.uniform(-1.2, 1.2, (rings, 2, plays))
        self.levers.reshape(2 * rings, plays)[:plays] = np.eye(plays)
        self.weights = rng.integers(1, 3, rings)
        self.offsets = scale * scatter * rng.standard_normal((rings, 2, trials))
        self.radii = scale * rng.normal(0.25, 0.03, (rings, trials))
        self.levers[-1, 1] = self.offsets[-1, 1] = 0  # a slot
        self.size = np.maximum(abs(self.offsets).max(axis=(0, 1)), self.radii.max(axis=0))

    def solved(self, is_posed=False, trials=slice(None)):
        """The margins and the plays."""
        rings, _, plays = self.levers.shape
        study = tolpipe.load_study({"dimensions": {"a": "1 ±1"}, "outputs": {"y": "a"}})
        frame = zones_at(study, study.sweep.points([0]))[0]
        levers, handles = map(Constant, self.levers.ravel().tolist()), np.arange(plays) // 2
        settings = tuple(self.weights), tuple(handles), "centred", 0.0
        solver = BestPose(tuple(levers), (Constant(0.0),) * plays, *settings)
        given = np.concatenate([self.offsets.reshape(2 * rings, -1), self.radii])[:, None, trials]
        found = np.empty((1 + plays, *given.shape[1:]))
        solver.bind(frame, [True, is_posed])(np.ascontiguousarray(given), found)
        return found[0, 0], found[1:, 0]

    def margins(self, play, trial=slice(None)):
        lengths = np.linalg.norm(self.offsets[..., trial] + self.levers @ play, axis=1)
        return ((self.radii[:, trial] - lengths).T / self.weights).T


@pytest.mark.parametrize("scale", [1, 1e-6, 1e-25])
@pytest.mark.parametrize("scatter", [0.003, 0.07, 0.5])
@pytest.mark.parametrize(("rings", "plays"), [(3, 0), (2, 1), (2, 3), (5, 3), (16, 3), (9, 6)])
def test_a_quick_margin_is_reached_and_is_that_of_the_long_search(rings, plays, scatter, scale):
    pattern = Pattern(rings, plays, scatter, scale)
    margin, play = pattern.solved()
    assert (abs(pattern.margins(play).min(axis=0) - margin) < 1.1e-7 * pattern.size).all()
    assert (abs(pattern.solved(is_posed=True)[0] - margin) < 1.1e-7 * pattern.size).all()


@pytest.mark.parametrize(("rings", "plays"), [(5, 3), (9, 6)])
def test_margins_are_scipys(rings, plays):
    pattern = Pattern(rings, plays, 0.1, trials=32)
    for trial, margin in enumerate(pattern.solved()[0]):
        clears = {"type": "ineq", "fun": lambda x, t=trial: pattern.margins(x[1:], t) - x[0]}
        start = [-1, *np.zeros(plays)]
        best = optimize.minimize(lambda x: -x[0], start, constraints=clears, tol=1e-12)
        assert margin == pytest.approx(-best.fun, abs=1e-7)


def test_a_margin_does_not_depend_on_the_trials_beside_it():
    pattern = Pattern(5, 3, 0.02)
    pattern.radii[2, 7] = np.nan
    order = np.random.default_rng(0).permutation(4096)
    margins = pattern.solved()[0]
    np.testing.assert_array_equal(pattern.solved(trials=order)[0], margins[order])
    assert np.flatnonzero(np.isnan(margins)).tolist() == [7]
