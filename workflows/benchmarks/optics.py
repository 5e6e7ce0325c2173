"""The Cooke triplet with 35 perturbations and 91 rays on axis, against Optiland's Monte Carlo."""

from harness import (
    FIRST_RELEASE,
    cpu_seconds,
    pipeline_seconds,
    run_study,
    seconds_in_release,
    show,
)

# isort: split
import itertools
import warnings

import numpy as np
from optiland.mtf import SampledMTF
from optiland.optimization.operand import operand_registry
from optiland.samples import CookeTriplet
from optiland.tolerancing import DistributionSampler, Tolerancing
from optiland.tolerancing.monte_carlo import MonteCarlo

RADII = [22.01359, -435.76044, -22.21328, 20.29192, 79.68360, -18.39533]
THICKNESSES = [3.25896, 6.00755, 0.99997, 4.75041, 2.95208, 42.20778]
GLASSES = [1.622608561, "air", 1.623655123, "air", 1.622608561, "air"]
SIGMAS = {"radius": 0.01, "thickness": 0.02, "tilt": 3e-4, "decenter": 0.01}
FREQUENCY = 30


def triplet_study(trials, quantity="spot", **keys):
    within = {key: 3 * sigma for key, sigma in SIGMAS.items()}
    surfaces = [
        {
            "radius": f"{radius} ±{within['radius']}",
            "thickness": f"{thickness} ±{within['thickness']}",
            "glass": glass,
            "tilt": within["tilt"],
            "decenter": within["decenter"],
        }
        for radius, thickness, glass in zip(RADII, THICKNESSES, GLASSES, strict=True)
    ]
    surfaces[-1]["thickness"] = THICKNESSES[-1]
    optics = {"aperture": 10, "wavelengths": [0.55], "stop": 4, "surfaces": surfaces}
    optics |= {"pupil": "hexapolar", "rings": 5} | keys
    return {"trials": trials, "optics": optics, "outputs": {"y": f"optics.{quantity}"}}


def optiland_mtf(optic):
    """Its quickest diffraction MTF, from the fewest rays that come within 0.005."""
    mtf = SampledMTF(optic, (0, 0), 0.55, num_rays=64)
    return min(mtf.calculate_mtf([(FREQUENCY, 0), (0, FREQUENCY)]))


def optiland_values(trials, quantity, keys):
    optic, seeds = CookeTriplet(), itertools.count()
    problem = Tolerancing(optic)

    def perturb(kind, nominal, **where):
        sampler = DistributionSampler("normal", seed=next(seeds), loc=nominal, scale=SIGMAS[kind])
        problem.add_perturbation(kind, sampler, **where)

    for number in range(1, 7):
        perturb("radius", RADII[number - 1], surface_number=number)
        if number < 6:
            perturb("thickness", THICKNESSES[number - 1], surface_number=number)
        for kind, axis in itertools.product(("tilt", "decenter"), "xy"):
            perturb(kind, 0, surface_number=number, axis=axis)
    rays = {"surface_number": -1, "Hx": 0, "Hy": 0, "num_rays": 5, "wavelength": 0.55}
    if quantity == "spot":
        problem.add_operand("rms_spot_size", {"optic": optic} | rays, target=0)
    else:
        problem.add_operand(quantity, {"optic": optic}, target=1)
    if keys.get("refocus"):
        problem.add_compensator("thickness", surface_number=6)
    run = MonteCarlo(problem)
    run.run(trials)
    return run.get_results()[run.operand_names[0]].to_numpy()


def compare(title, trials, our_trials, target, quantity="spot", **keys):
    optiland_values(2, quantity, keys)
    values, study = [], triplet_study(our_trials, quantity, **keys)
    seconds = cpu_seconds(lambda: values.extend(optiland_values(trials, quantity, keys)), repeats=1)
    theirs, ours = trials / seconds, our_trials / pipeline_seconds(study, repeats=1)
    print(f"  {title}")
    show("  Optiland", theirs, "/CPU s")
    show("  tolpipe", ours, "/CPU s")
    show("  tolpipe against Optiland", ours / theirs, "×", at_least=target)

    study["trials"] /= 4
    mean, std = run_study(study, lambda r: r.outputs[["mean", "std"]].to_array().values.ravel())
    squares = (np.array(values) - np.mean(values)) ** 2
    for name, value, sample in (("mean", mean, values), ("variance", std**2, squares)):
        error = abs(value - np.mean(sample)) / (np.std(sample) / np.sqrt(trials))
        show(f"  difference in the {name}", error, "std. err.", at_most=3)


def compare_with_the_first_release():
    plain, aimed = triplet_study(5e5), triplet_study(5e5, aiming=True)
    print("  the spot's time, over that of the first release")
    studies = [(plain, True), (plain, False), (aimed, False)]
    if seconds := seconds_in_release(FIRST_RELEASE, ["pressfit"], studies):
        show("  unaimed", seconds[1] / seconds[0], "×", at_most=1)
        show("  with every ray aimed at the stop", seconds[2] / seconds[0], "×", at_most=2)
    else:
        print(f"    not measured: this needs a clone with commit {FIRST_RELEASE}")


def main():
    operand_registry.register("diffraction_mtf", optiland_mtf)
    with warnings.catch_warnings(action="ignore"):
        compare("the spot at a fixed image plane", 500, 4e6, 16_000)
        compare("the spot with refocus", 200, 4e6, 10_000, refocus=True)
        compare("the diffraction MTF", 200, 4e5, 100, "diffraction_mtf", frequency=FREQUENCY)
    compare_with_the_first_release()
