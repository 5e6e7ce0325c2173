"""The search for a yield on seeded problems, against a brute force that uses none of tolpipe."""

import itertools
import re
import zlib
from functools import cache, reduce

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support import designs

# Each # is a drawn coefficient, and each output must be within ±1. Dimensions a to d are priced,
# f is fixed, and p and q are priced circular zones.
PROBLEMS = {
    "product": [
        ["#*a*b + #*c"],
        ["(1 + #*a) * (1 + #*b) - 1 + f"],
        ["#*a*b + #*c*d"],
        ["#*a*b*c + #*a + #*b + #*c + f"],
    ],
    "kink": [
        ["#*abs(a) + #*abs(b)"],
        ["max(#*a, #*b) + #*c + f"],
        ["abs(#*a - #*b) - min(#*c, #*d)"],
        ["max(#*a + #*b, 0) + #*abs(c + f)"],
    ],
    "radial": [
        ["hypot(#*a, #*b)"],
        ["hypot(#*a + #*b, #*c + f)"],
        ["hypot(p.x - q.x, p.y - q.y) + #*a"],
        ["hypot(p.x + #*a + f, p.y + #*b, #*c)"],
    ],
    "outputs": [
        ["#*a + #*b", "#*a - #*b + f"],
        ["#*a + #*b", "#*b + #*c", "#*c - #*a"],
        ["#*a + #*b + f", "#*c - #*d"],
        ["#*a*b + #*c", "hypot(#*b, #*d)", "#*a - #*d"],
    ],
    "processes": [
        ["#*a + #*b"],
        ["#*a - #*b + #*c + f"],
        ["#*a + #*b - #*c - #*d"],
        ["#*a*b + #*c + f", "#*a - #*c"],
    ],
    "start": [
        ["#*a + #*b + f"],
        ["#*a*b + #*c"],
        ["hypot(#*a, #*b) + max(#*c, #*d)"],
        ["#*a + #*b", "#*b - #*c + f"],
    ],
}
YIELDS = (0.9, 0.95, 0.99, 0.9973)

# As a study writes it, and as SciPy has it for the zone ±1.
NORMAL = ({}, stats.norm(0, 1 / 3))
OTHERS = [
    ({"distribution": "uniform"}, stats.uniform(-1, 2)),
    ({"distribution": "triangular"}, stats.triang(0.5, -1, 2)),
    ({"distribution": "triangular_upper"}, stats.triang(1, -1, 2)),
    ({"distribution": {"kind": "beta", "alpha": 1, "beta": 3}}, stats.beta(1, 3, -1, 2)),
    ({"shift": 0.25}, stats.norm(0.25, 1 / 3)),
    ({"sigmas": 2, "truncate": True}, stats.truncnorm(-2, 2, 0, 1 / 2)),
]

FEW, MANY = 2**17, 2**20  # cost is flat in the ratios at its least, so only the scale needs many
FUNCTIONS = {
    "max": np.maximum,
    "min": np.minimum,
    "hypot": lambda *sides: np.sqrt(sum(side**2 for side in sides)),
}


class Position(np.ndarray):
    """Draws in a circular zone, as a formula names them."""

    x = property(lambda self: np.asarray(self[0]))
    y = property(lambda self: np.asarray(self[1]))


@cache
def uniforms():
    """Sobol' points, whose error is well below that of the search's own trials."""
    return stats.qmc.Sobol(6, bits=52, rng=0).random(MANY).T.copy()


class Problem:
    """One problem, both as the dimensions of a study and as draws for a half-width of 1."""

    def __init__(self, kind, number):
        rng = np.random.default_rng([zlib.crc32(kind.encode()), number])
        self.target = float(rng.choice(YIELDS))
        self.formulas = [
            re.sub("#", lambda _: f"{rng.uniform(0.5, 2):.2f}", formula)
            for formula in PROBLEMS[kind][number]
        ]
        names = sorted(set(re.findall(r"\b[a-dfpq]\b", " ".join(self.formulas))))
        self.priced = [name for name in names if name != "f"]
        size = len(self.priced)
        self.factors, self.exponents = 10 ** rng.uniform(-1, 1, size), rng.uniform(0.5, 2, size)
        # One at least has no range, so that the yield always binds.
        ranged = rng.permutation(size) < rng.integers(size)
        self.low = np.where(ranged, rng.uniform(0.05, 0.2, size), 0)
        self.high = np.where(ranged, rng.uniform(0.25, 1, size), np.inf)
        self.fixed = rng.uniform(0.1, 0.3)
        # Alternately far too tight and far too loose.
        starts = 10 ** (rng.uniform(1, 3, size) * (-1) ** (number + np.arange(size)))

        self.dimensions = {name: {"nominal": 0} for name in names}
        for i, name in enumerate(self.priced):
            written = self.dimensions[name]
            written["cost"] = {"A": self.factors[i].item(), "exponent": self.exponents[i].item()}
            if ranged[i]:
                written["range"] = [self.low[i].item(), self.high[i].item()]
            if kind == "start":
                written["tolerance"] = starts[i].item()
        if "f" in names:
            self.dimensions["f"]["tolerance"] = self.fixed

        self.draws, columns = {}, iter(uniforms())
        for name, other in zip(names, rng.permutation(len(OTHERS)), strict=False):
            keys, law = OTHERS[other] if kind == "processes" else NORMAL
            self.dimensions[name] |= keys
            draws = law.ppf(next(columns))
            if name in "pq":
                self.dimensions[name]["zone"] = "circular"
                draws = np.stack([draws, law.ppf(next(columns))]).view(Position)
            self.draws[name] = draws.astype(np.float32)  # for speed

    def searched(self):
        """The tolerances that tolpipe chooses."""
        outputs = {
            f"g{i}": {"formula": formula, "lower": -1, "upper": 1}
            for i, formula in enumerate(self.formulas)
        }
        found = designs(
            dimensions=self.dimensions, outputs=outputs, allocate={"yield": self.target}
        )
        return found["allocation/tolerance"][0, [name != "f" for name in self.dimensions]]

    def cost(self, tolerances):
        return (self.factors / tolerances**self.exponents).sum()

    def worst(self, tolerances, trials):
        """The size of the largest output of each assembly."""
        widths = dict(zip(self.priced, tolerances.tolist(), strict=True), f=self.fixed)
        parts = {name: widths[name] * draws[..., :trials] for name, draws in self.draws.items()}
        return reduce(np.maximum, (abs(eval(text, FUNCTIONS | parts)) for text in self.formulas))

    def scaled(self, ratios, trials):
        """The multiple, held within the ranges, that just reaches the yield."""
        rank = round(self.target * trials)

        def at(log_scale):
            return np.clip(ratios * np.exp(log_scale), self.low, self.high)

        def excess(log_scale):
            return np.log(np.partition(self.worst(at(log_scale), trials), rank)[rank])

        return at(optimize.brentq(excess, -8, 8, xtol=1e-4))

    def optimum(self):
        """From ever finer grids of ratios, each moved until its best point is no better."""
        best = self.scaled(np.ones(len(self.priced)), FEW)
        grid = np.array(list(itertools.product([0], *[(-1, 0, 1)] * (len(best) - 1))))
        for step in 0.5 ** np.arange(7):
            last = np.inf
            while self.cost(best) < 0.9999 * last:
                last, nearby = self.cost(best), best * np.exp(step * grid)
                best = min((self.scaled(ratios, FEW) for ratios in nearby), key=self.cost)
        # The last scaling must not lift a tolerance off the end of its range.
        held = np.select([best <= 1.001 * self.low, best >= 0.999 * self.high], [0, np.inf], best)
        return self.scaled(held, MANY)


@pytest.mark.parametrize("number", range(4))
@pytest.mark.parametrize("kind", PROBLEMS)
def test_it_reaches_the_yield_within_2_percent_of_the_least_cost(kind, number):
    problem = Problem(kind, number)
    chosen, target = problem.searched(), problem.target
    assert chosen == pytest.approx(np.clip(chosen, problem.low, problem.high))
    # The search's own margin is two standard errors of its 1,000 failures. Allow two more.
    assert np.mean(problem.worst(chosen, MANY) > 1) < (1 - target) * (1 + 2 / np.sqrt(1000))
    assert problem.cost(chosen) / problem.cost(problem.optimum()) == pytest.approx(1, abs=0.02)
