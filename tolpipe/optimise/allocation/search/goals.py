"""A target yield or Cpk at one sweep point, judged by simulating the real model.

Every candidate meets the same trials, so differences between them are not noise. Those trials lie
far beyond any that a run simulates, so the run is an independent check. A goal counts as met only
at the lower end of its 95% interval.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from tolpipe.analysis import capability
from tolpipe.analysis.at_points import frame_at
from tolpipe.analysis.draws import draws_at
from tolpipe.analysis.sensitivities import probe, rounding_error
from tolpipe.base import size_caps
from tolpipe.base.arrays import Array, Flags
from tolpipe.models.interface import Frame, Model
from tolpipe.optimise.tolerances import changes_shapes
from tolpipe.study.definition import Study
from tolpipe.study.sweep import Points

_FIRST_TRIAL = 2**56
BLOCK = 2**14
_FAILURES = 1000  # that a search for a yield should see
_KEPT = 12  # trials kept for each of those
_BLUR = 0.04  # of a margin
_CPK_TRIALS = 2**16


class Goal(ABC):
    """Tolerances are (candidate, column). `sample` holds the trials that decide, for now."""

    trials: int

    def __init__(
        self, study: Study, model: Model, point: Points, names: Sequence[str], limits: Array
    ) -> None:
        """`names` are the chosen values of the columns; `limits` is (output, lower or upper)."""
        self.study, self.model, self.point, self.names = study, model, point, names
        ((_, frame, self.sampler),) = draws_at(study, point)
        self.outputs, self.changes_shapes = len(limits), changes_shapes(study)
        self.limits = limits + rounding_error(model, frame)[0, : len(limits), None] * (-1, 1)
        self.sample = np.empty((len(study.inputs), 0))

    def points(self, tolerances: Array) -> Points:
        points = self.point.repeated(len(tolerances))
        return points.having(dict(zip(self.names, tolerances.T, strict=True)))

    def frame(self, tolerances: Array) -> Frame:
        return frame_at(self.study, self.points(tolerances))

    def values(self, tolerances: Array, deviates: Array) -> Array:
        return probe(self.model, self.frame(tolerances), deviates)[:, : self.outputs]

    def blocks(self, tolerances: Array) -> Iterator[Array]:
        """The deviates of all the trials, for one candidate."""
        sampler = self.sampler
        if self.changes_shapes:
            ((_, _, sampler),) = draws_at(self.study, self.points(tolerances))
        for start in range(0, self.trials, BLOCK):
            yield sampler.draw(_FIRST_TRIAL + start, min(BLOCK, self.trials - start))

    @abstractmethod
    def survey(self, tolerances: Array) -> bool:
        """Whether one candidate meets the goal on all the trials. Renews the sample near it."""

    @abstractmethod
    def met_by(self, tolerances: Array) -> Flags:
        """On the sample."""

    @abstractmethod
    def slack(self, tolerances: Array, loosened: Array | float = 0) -> Array:
        """(candidate, constraint): smooth, and larger is safer. Limits may be `loosened`."""

    @abstractmethod
    def standing(self, tolerances: Array) -> tuple[Array, Array]:
        """For each output: its yield or Cpk, and the share of what the goal allows that it uses."""

    @abstractmethod
    def floor(self, just_met: Array) -> Array:
        """The slack at which the goal is just met, as it is by this candidate."""


class YieldGoal(Goal):
    def aim(self, least_yield: float, trials: int | None, middle: Array, scale: Array) -> None:
        """`scale` is a rough size of each output's scatter, for a limit that `middle` is not in."""
        wanted = math.ceil(_FAILURES / (1 - least_yield))
        self.trials = trials or min(max(wanted, 4 * BLOCK), size_caps.SEARCH_TRIALS)
        failures = np.arange(math.ceil((1 - least_yield) * self.trials) + 1)
        sure = (
            capability.proportion(self.trials - failures, np.array(self.trials))[1] >= least_yield
        )
        self.allowed = int(failures[sure].max(initial=0))
        margins = (self.limits - middle[:, None]) * (-1, 1)
        self.margins = np.where(margins > 0, margins, scale[:, None] + 1e-300)

    @np.errstate(invalid="ignore", over="ignore")
    def excess(self, values: Array, loosened: Array | float = 0) -> Array:
        """(candidate, trial): how far past its worst limit, in margins. Above 0 it fails."""
        lower, upper = (self.limits + np.reshape(loosened, (-1, 1)) * (-1, 1)).T[..., None]
        below, above = self.margins.T[..., None]
        excess = np.fmax((lower - values) / below, (values - upper) / above)
        return np.where(np.isfinite(values).all(axis=1), np.fmax.reduce(excess, axis=1), np.inf)

    def survey(self, tolerances: Array) -> bool:
        return self.collect(tolerances, self.allowed) <= self.allowed

    def collect(self, tolerances: Array, deciding: int) -> int:
        """Count the failures, and keep as the sample many more than the `deciding` worst trials."""
        keep, failures = _KEPT * (deciding + 1), 0
        kept, scores, threshold = [self.sample[:, :0]], [np.empty(0)], -np.inf
        frame = self.frame(tolerances)
        for deviates in self.blocks(tolerances):
            excess = self.excess(probe(self.model, frame, deviates)[:, : self.outputs])[0]
            failures += int((excess > 0).sum())
            kept.append(deviates[:, excess > threshold])
            scores.append(excess[excess > threshold])
            if sum(map(len, scores)) > 2 * keep:
                worst = np.argsort(-np.concatenate(scores), kind="stable")[:keep]
                kept, scores = [np.hstack(kept)[:, worst]], [np.concatenate(scores)[worst]]
                threshold = scores[0][-1]
        self.sample = np.hstack(kept)
        return failures

    def met_by(self, tolerances: Array) -> Flags:
        failures = (self.excess(self.values(tolerances, self.sample)) > 0).sum(axis=1)
        return np.asarray(failures <= self.allowed)

    def slack(self, tolerances: Array, loosened: Array | float = 0) -> Array:
        excess = self.excess(self.values(tolerances, self.sample), loosened)
        return np.asarray(-np.log(special.ndtr(excess / _BLUR).sum(axis=1, keepdims=True) + 1e-9))

    def standing(self, tolerances: Array) -> tuple[Array, Array]:
        (lower, upper), (outside, undefined) = self.limits.T[..., None], np.zeros((2, self.outputs))
        for deviates in self.blocks(tolerances):
            values = self.values(tolerances, deviates)[0]
            outside += (np.isfinite(values) & ((values < lower) | (values > upper))).sum(axis=1)
            undefined += (~np.isfinite(values)).sum(axis=1)
        return 1 - (outside + undefined) / self.trials, outside / max(self.allowed, 1)

    def floor(self, just_met: Array) -> Array:
        return np.asarray(self.slack(just_met)[0])


class CpkGoal(Goal):
    def aim(self, least_cpk: float, trials: int | None) -> None:
        self.least, self.trials = least_cpk, trials or _CPK_TRIALS

    def survey(self, tolerances: Array) -> bool:
        if self.changes_shapes or not self.sample.size:
            self.sample = np.hstack([block.copy() for block in self.blocks(tolerances)])
        return bool(self.met_by(tolerances)[0])

    def met_by(self, tolerances: Array) -> Flags:
        return np.asarray((self.slack(tolerances) >= 0).all(axis=1))

    @np.errstate(all="ignore")
    def slack(self, tolerances: Array, loosened: Array | float = 0) -> Array:
        values = np.concatenate([self._moments(one[None]) for one in tolerances], axis=1)
        mean, m2, m3, m4 = values
        count = np.full_like(mean, self.sample.shape[1])
        std, skewness, kurtosis = capability.shape_of(count, m2, m3, m4)
        shape = {"std": std, "skewness": skewness, "kurtosis": kurtosis, "count": count}
        lower, upper = (self.limits + np.reshape(loosened, (-1, 1)) * (-1, 1)).T[:, None] + 0 * mean
        sides = []
        for ends, inside in (
            ((lower, np.nan * mean), mean >= lower),
            ((np.nan * mean, upper), mean <= upper),
        ):
            sure = capability.cpk(*ends, mean=mean, **shape)[1]
            sides.append(np.where(np.isnan(sure), np.where(inside, 10, -10), sure) - self.least)
        return np.hstack(sides)[:, ~np.isnan(self.limits.T.ravel())]

    @np.errstate(divide="ignore")
    def standing(self, tolerances: Array) -> tuple[Array, Array]:
        self.survey(tolerances)
        sides = np.full(self.limits.T.shape, np.nan)
        sides[~np.isnan(self.limits.T)] = self.slack(tolerances)[0] + self.least
        return np.fmin(*sides), self.least / np.maximum(np.fmin(*sides), 0)

    def _moments(self, tolerances: Array) -> Array:
        values = self.values(tolerances, self.sample)
        mean = np.clip(values.mean(axis=-1), values.min(axis=-1), values.max(axis=-1))
        squares = (deviations := values - mean[..., None]) ** 2
        return np.array(
            [mean, *(p.sum(axis=-1) for p in (squares, squares * deviations, squares**2))]
        )

    def floor(self, just_met: Array) -> Array:
        return np.zeros(int((~np.isnan(self.limits)).sum()))
