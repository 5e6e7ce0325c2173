"""What is kept of any number of trials, in a form that merges."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from tolpipe.base.arrays import Array, Flags, Integers
from tolpipe.pipeline.simulate.histogram import BINS
from tolpipe.sampling.pages import SCRAMBLES
from tolpipe.study.definition import Study

# The fields of one quantity's statistics. M2 to M4 are sums of powers about the mean. A trial
# field is NaN until there is such a trial.
COUNT, MEAN, M2, M3, M4, MIN, MAX, MIN_TRIAL, MAX_TRIAL, FAILED_TRIAL = range(10)
EMPTY = np.array([0, 0, 0, 0, 0, np.inf, -np.inf, np.nan, np.nan, np.nan])


@dataclass(frozen=True)
class Tally:
    trials: Integers  # (simulation,)
    statistics: Array  # (simulation, quantity, field): see above
    bins: Array  # (simulation, quantity, 3): see `histogram`
    histogram: Integers  # (simulation, quantity, bin)
    outside: Integers  # (check, quantity, below or above)
    passed: Integers  # (check,)
    counts: Integers  # (check, count): those of a method
    scrambles: Integers  # (check, scramble, 2 + quantity): see `kernels.count_by_scramble`
    by_scramble: Array  # (simulation, scramble, quantity, field): as `statistics`
    error: NDArray[np.object_]  # (simulation,): why its model failed, if it did

    @staticmethod
    def layout(
        simulations: int, checks: int, quantities: int, sobol_points: bool = False, counts: int = 0
    ) -> dict[str, tuple[int, ...]]:
        return {
            "trials": (simulations,),
            "statistics": (simulations, quantities, len(EMPTY)),
            "bins": (simulations, quantities, 3),
            "histogram": (simulations, quantities, BINS),
            "outside": (checks, quantities, 2),
            "passed": (checks,),
            "counts": (checks, counts),
            "scrambles": (checks, SCRAMBLES * sobol_points, 2 + quantities),
            "by_scramble": (simulations, SCRAMBLES * sobol_points, quantities, len(EMPTY)),
            "error": (simulations,),
        }

    @classmethod
    def empty(
        cls,
        simulations: int,
        checks: int,
        quantities: int,
        sobol_points: bool = False,
        counts: int = 0,
    ) -> "Tally":
        layout = cls.layout(simulations, checks, quantities, sobol_points, counts)
        kinds = cls._kinds()
        tally = cls.of({name: np.zeros(shape, kinds[name]) for name, shape in layout.items()})
        tally.statistics[:] = tally.by_scramble[:] = EMPTY
        tally.bins[:] = (0, 1, 1)
        tally.error[:] = ""
        return tally

    @classmethod
    def of(cls, arrays: Mapping[str, Array]) -> "Tally":
        return cls(**{k: arrays[k].astype(kind, copy=False) for k, kind in cls._kinds().items()})

    @classmethod
    def _kinds(cls) -> dict[str, type]:
        return {f.name: int if f.type == Integers else float for f in fields(cls)} | {
            "error": object
        }

    @property
    def verdicts(self) -> Integers:
        """What a precision is judged by: `passed`, or each scramble's trials and passes."""
        return self.scrambles[..., :2] if self.scrambles.shape[1] else self.passed

    def forget(self, simulations: Flags, first_check: Integers) -> None:
        self.statistics[simulations] = self.by_scramble[simulations] = EMPTY
        self.trials[simulations] = self.histogram[simulations] = 0
        for counts in (self.outside, self.passed, self.counts, self.scrambles):
            counts[np.repeat(simulations, np.diff(first_check))] = 0

    def part(self, simulations: slice, checks: slice) -> "Tally":
        by_check = ("outside", "passed", "counts", "scrambles")
        return Tally(
            **{k: v[checks if k in by_check else simulations] for k, v in vars(self).items()}
        )

    def copy_in(
        self,
        other: "Tally",
        quantities: Integers,
        simulations: tuple[Integers, Integers],
        checks: tuple[Integers, Integers],
    ) -> None:
        """Rows are given as (own, other's), and `quantities` as the other's for each."""
        own, theirs = simulations
        self.trials[own] = other.trials[theirs]
        for name in ("statistics", "bins", "histogram"):
            getattr(self, name)[own] = getattr(other, name)[np.ix_(theirs, quantities)]
        self.by_scramble[own] = other.by_scramble[theirs][:, :, quantities]
        own, theirs = checks
        self.outside[own] = other.outside[np.ix_(theirs, quantities)]
        self.passed[own], self.counts[own] = other.passed[theirs], other.counts[theirs]
        self.scrambles[own] = other.scrambles[theirs][..., [0, 1, *(2 + quantities)]]


def tally_size(study: Study) -> tuple[int, bool, int]:
    """The arguments of `Tally.layout` that follow the simulations and checks."""
    return len(study.watched), study.sobol_points, study.counts.width if study.counts else 0
