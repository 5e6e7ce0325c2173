"""A million-point screening sweep against a SciPy loop; allocation against SLSQP and a release."""

from pathlib import Path

from harness import FIRST_RELEASE, cpu_seconds, peak_megabytes, run_study, seconds_in_release, show

# isort: split
import math
import tempfile

import numpy as np
from scipy import optimize, special

import tolpipe
from tolpipe.loading.build_model import build_model
from tolpipe.optimise.screening.envelope import lower_envelope

SWEEP = Path(__file__).parent.parent / "design_space_overnight.yaml"
LOOPED = 300


def scipy_screening(a, k, limit, risk):
    """One point of that sweep, with SciPy's scalar solvers."""
    untested = limit / (-special.ndtri(risk / 2) * math.sqrt(10))

    def parts(log_price):
        t = [min(max((each / math.exp(log_price)) ** (1 / 3), 0.5), 20) for each in (a, 1)]
        return math.hypot(*t) / 6, a / t[0] + 1 / t[1] + 0.6

    def variance(z):
        return 1 - z * math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erf(z / 2**0.5)

    def cost(log_price):
        sigma, c = parts(log_price)
        z = optimize.brentq(lambda z: variance(z) - min(untested / sigma, 1) ** 2, 1e-4, 10)
        return (k + c / 2 + 0.1) / math.erf(z / 2**0.5) + c / 2

    edge = optimize.brentq(lambda log_price: parts(log_price)[0] - untested, -10, 10)
    tested = optimize.minimize_scalar(cost, bounds=(-9, edge), method="bounded").fun
    return min(tested, k + parts(edge)[1])


def screening():
    study = tolpipe.load_study(SWEEP, trials=0)
    rows = np.random.default_rng(0).choice(study.sweep.size, LOOPED)
    points = list(
        zip(
            *(study.sweep.points(rows).values[n].tolist() for n in ("A", "K", "B", "eps")),
            strict=True,
        )
    )
    run_study(tolpipe.load_study(SWEEP, trials=0, parameters={"A": 2, "K": 1}))
    found = []

    def sweep():
        found[:] = run_study(study, lambda r: r.table("screening")["cost"].values.ravel()[rows])

    ours = cpu_seconds(sweep) / study.sweep.size
    theirs = cpu_seconds(lambda: [scipy_screening(*point) for point in points]) / LOOPED
    excess = np.array(found) / [scipy_screening(*point) for point in points] - 1
    show("SciPy loop, each point", theirs * 1e6, "µs")
    show("tolpipe through the store, each of 1,000,000 points", ours * 1e6, "µs")
    show("tolpipe against the loop", theirs / ours, "×")
    show("most by which its cost exceeds the loop's", excess.max(), at_most=1e-6)
    with tempfile.TemporaryDirectory() as folder:
        megabytes = peak_megabytes("run", SWEEP, "--trials", 0, cwd=folder)
        show("peak memory, with the summary", megabytes, "MB", at_most=1000)
        store = Path(folder) / f"{SWEEP.stem}.zarr"
        question = ["--where", "rejection_rate<0.05", "--sort", "cost", "--table", "outputs"]
        megabytes = peak_megabytes("summary", store, *question)
        show("peak memory of a filtered and sorted summary", megabytes, "MB", at_most=1000)
        megabytes = peak_megabytes("report", store, cwd=folder)
        show("peak memory of its report", megabytes, "MB", at_most=1000)
        show(
            "size of that report", store.with_suffix(".html").stat().st_size / 1e6, "MB", at_most=10
        )


def allocation_problem(dimensions, requirements=20):
    rng = np.random.default_rng(0)
    a = rng.uniform(1, 10, dimensions).round(3)
    rows = rng.uniform(0.1, 1, (requirements, dimensions)).round(3) * (
        rng.random((requirements, dimensions)) < 0.4
    )
    study = tolpipe.load_study(
        {
            "trials": 0,
            "dimensions": {f"x{i}": {"cost": {"A": each}} for i, each in enumerate(a)},
            "outputs": {
                f"y{j}": {
                    "formula": "+".join(f"{c}*x{i}" for i, c in enumerate(row) if c),
                    "upper": row.sum(),
                }
                for j, row in enumerate(rows)
            },
            "allocate": {"criterion": "worst_case"},
        }
    )
    model, first = build_model(study), np.array([0])
    return (
        a,
        rows,
        lambda: study.method.choose(study, model, study.points(first, study.unchosen(first))),
    )


def allocation():
    _, _, solve = allocation_problem(1000)
    fields = solve()
    show("1,000 dimensions under 20 requirements, with sensitivities", cpu_seconds(solve, 1), "s")
    gap = fields["allocation/optimality_gap"][0, 0] / fields["allocation/total_cost"][0, 0]
    show("its proved distance from the least cost", gap, at_most=1e-8)

    a, rows, solve = allocation_problem(300)
    found = []

    def slsqp():
        found[:] = [
            optimize.minimize(
                lambda t: ((a / t).mean(), -a / t**2 / len(a)),
                np.ones(len(a)),
                jac=True,
                method="SLSQP",
                bounds=optimize.Bounds(1e-3, np.inf),
                constraints=optimize.LinearConstraint(rows, ub=rows.sum(axis=1)),
                options={"maxiter": 1000, "ftol": 1e-10},
            ).fun
        ]

    show(
        "against SLSQP with exact gradients, at 300 dimensions",
        cpu_seconds(slsqp, 1) / cpu_seconds(solve),
        "×",
    )
    excess = solve()["allocation/total_cost"][0, 0] / (found[0] * len(a)) - 1
    show("by which its cost exceeds SLSQP's", excess, at_most=1e-8)


def stack_to_allocate(side, **allocate):
    """10 dimensions under 2 requirements, swept over one cost and one limit."""
    rng = np.random.default_rng(0)
    costs, rows = rng.uniform(1, 10, 10).round(2), rng.uniform(0.2, 1, (2, 10)).round(2)
    y, z = ("+".join(f"{c}*x{i}" for i, c in enumerate(row)) for row in rows)
    study = {
        "trials": 0,
        "dimensions": {
            f"x{i}": {"cost": {"A": a}} for i, a in enumerate(["A", *costs[1:].tolist()])
        },
        "outputs": {
            "y": {"formula": y, "lower": "-B", "upper": "B"},
            "z": {"formula": z, "lower": -1, "upper": 1},
        },
        "sweep": {
            "A": np.linspace(1, 10, side).tolist(),
            "B": np.linspace(0.8, 1.2, side).tolist(),
        },
        "allocate": allocate,
    }
    return study, costs, rows


def slsqp_rss_cost(a, rows, limits):
    found = optimize.minimize(
        lambda logs: np.log(a @ np.exp(-logs)),
        np.full(len(a), -1.0),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda logs: limits**2 - rows**2 @ np.exp(2 * logs)},
        options={"ftol": 1e-13},
    )
    return math.exp(found.fun)


def swept_allocation():
    rss, costs, rows = stack_to_allocate(100, criterion="rss")
    by_yield, _, _ = stack_to_allocate(4, criterion="yield", **{"yield": 0.9973})
    print("  allocation of 10 dimensions under 2 requirements, against the first release")
    studies = [(rss, True), (rss, False), (by_yield, True), (by_yield, False)]
    if seconds := seconds_in_release(FIRST_RELEASE, ["pressfit"], studies):
        show("  by RSS, at 10,000 points", seconds[0] / seconds[1], "×", at_least=5)
        show("  by yield, at 16 points", seconds[2] / seconds[3], "×", at_least=3)
    else:
        print(f"    not measured: this needs a clone with commit {FIRST_RELEASE}")

    found = run_study(rss, lambda r: r.table("allocation")["total_cost"].isel(dimension=0).load())
    differences = [
        found.sel(A=a, B=b).item() / slsqp_rss_cost(np.r_[a, costs[1:]], rows, np.array([b, 1])) - 1
        for a in rss["sweep"]["A"][::11]
        for b in rss["sweep"]["B"][::11]
    ]
    show("  most that a cost by RSS differs from SLSQP's", max(map(abs, differences)), at_most=1e-8)


def envelope():
    rng, tolerances = np.random.default_rng(0), np.array([1, 2, 5, 10, 20])
    variances = [(rng.uniform(0.5, 2) * tolerances) ** 2 for _ in range(30)]
    costs = [rng.uniform(1, 10) / tolerances ** rng.uniform(0.5, 1.5) for _ in range(30)]
    corners = len(lower_envelope(variances, costs).cost)
    seconds = cpu_seconds(lambda: lower_envelope(variances, costs))
    show(f"the envelope of 30 components of 5 grades, {corners:,} corners", 1e3 * seconds, "ms")


def main():
    screening()
    envelope()
    allocation()
    swept_allocation()
