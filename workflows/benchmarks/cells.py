"""Three lenses and two spacers in a cell, against the same model in vectorised NumPy."""

from harness import rates_in_turn, run_study, show

# isort: split
import numpy as np

RADII, THICKNESS, DIAMETER, BORE, SEAT, LENGTH = (40.0, -60.0), 5.0, 19.96, 20.01, 16.0, 4.0
TILT, RUNOUT, BLOCK = np.radians(2 / 60), 0.01, 8192
LENSES = ["L1", "L2", "L3"]


def cell_study(trials):
    """With plain normal processes, which cost NumPy least."""

    def normal(size):
        return {"size": size, "distribution": "normal"}

    lens = {
        "surfaces": [{"radius": normal(f"{radius} ±0.1")} for radius in RADII],
        "thickness": normal(f"{THICKNESS} ±0.05"),
        "diameter": f"{DIAMETER} ±0.01",
        "tilt": {"tolerance": TILT, "distribution": "normal"},
    }
    spacer = {"length": f"{LENGTH} ±0.02", "seats": [f"{SEAT} ±0.05"] * 2, "parallelism": RUNOUT}
    spacer["diameter"] = f"{DIAMETER} ±0.01"
    parts = {"L1": lens, "S1": spacer, "L2": lens, "S2": spacer, "L3": lens}
    stack = {"shoulder": {"diameter": f"{SEAT} ±0.05", "runout": RUNOUT}, "parts": parts}
    names = [f"{n}.{key}" for n in LENSES for key in ("tilt", "decenter")] + ["L2.gap", "L3.gap"]
    return {
        "trials": trials,
        "cells": {"C": {"bore": f"{BORE} ±0.01", "from_right": stack}},
        "outputs": {name.replace(".", "_"): name for name in names},
    }


def dot(a, b):
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def unit(v):
    return v / np.sqrt(dot(v, v))


def with_z(lateral, z):
    return np.vstack([lateral, np.broadcast_to(z, BLOCK)])


def resting_place(rng, clearance, ratio, g):
    """Evenly over the w that keep both w and ratio·w + g within the clearance, by rejection from
    the smaller of those discs."""
    is_other = abs(ratio) > 1
    middle, radius = -g / ratio * is_other, clearance / np.maximum(abs(ratio), 1)
    found, left = np.full((2, BLOCK), np.nan), np.arange(BLOCK)
    for _ in range(100):
        angle, share = rng.uniform(0, 2 * np.pi, len(left)), np.sqrt(rng.random(len(left)))
        w = middle[:, left] + radius[left] * share * np.array([np.cos(angle), np.sin(angle)])
        worst = np.maximum((w**2).sum(axis=0), ((ratio[left] * w + g[:, left]) ** 2).sum(axis=0))
        found[:, left] = w
        if not len(left := left[worst > clearance[left] ** 2]):
            break
    return found


def drop(rng, centre, own_centre, rim, clearance):
    """Roll a part about a centre until its rim rests within the bore. Returns its motion."""
    arms = rim - own_centre[2]
    guide, other = np.where(abs(arms[0]) >= abs(arms[1]), rim, rim[::-1])
    lever = (other - guide) / (guide - own_centre[2])
    ratio, g = 1 + lever, lever * (own_centre[:2] - centre[:2])
    lateral = resting_place(rng, clearance, ratio, g) - centre[:2]

    own_arm = with_z(-own_centre[:2], guide - own_centre[2])
    square = dot(own_arm, own_arm)
    arm = with_z(lateral, np.copysign(np.sqrt(square - (lateral**2).sum(axis=0)), own_arm[2]))
    between, first = own_arm + arm, 1 / (square + dot(own_arm, arm))

    def turned(v):
        return v - first * dot(between, v) * between + 2 * dot(own_arm, v) / square * arm

    return turned, lambda point: centre + turned(point - own_centre)


def numpy_cells(rng):
    def size(nominal, tolerance, *shape):
        return nominal + tolerance / 3 * rng.standard_normal((*shape, BLOCK))

    def depth(radius, seat):
        return np.copysign(np.sqrt(radius**2 - seat**2 / 4), radius)

    axis, bore, seat = with_z(np.zeros((2, BLOCK)), 1.0), size(BORE, 0.01), size(SEAT, 0.05)
    ring, normal, last_vertex = 0 * axis, unit(with_z(size(0, RUNOUT, 2) / seat, 1.0)), None
    tilts_and_decentres, gaps = [], []
    for name in LENSES:
        left, right, thickness = size(RADII[0], 0.1), size(RADII[1], 0.1), size(THICKNESS, 0.05)
        first, second = (size(0, TILT, 2) * THICKNESS / 2 for _ in range(2))
        optical = unit(with_z(second - first, THICKNESS))
        vertices = [with_z(first, 0.0), with_z(first, 0.0) + thickness * optical]
        rim = np.array(
            [v[2] + r - depth(r, DIAMETER) for v, r in zip(vertices, (left, right), strict=True)]
        )
        clearance = (bore - size(DIAMETER, 0.01)) / 2
        turned, moved = drop(
            rng, ring + depth(left, seat) * normal, vertices[0] + left * optical, rim, clearance
        )
        own_axis, place = turned(axis), moved(vertices[1][2] * axis)
        tilts_and_decentres += [
            np.arctan(np.hypot(*own_axis[:2]) / own_axis[2]),
            np.hypot(*place[:2]),
        ]
        if last_vertex is not None:
            gaps.append(moved(vertices[0])[2] - last_vertex[2])
        last_vertex = moved(vertices[1])
        if name != LENSES[-1]:
            under, seat, length = size(SEAT, 0.05), size(SEAT, 0.05), size(LENGTH, 0.02)
            centre, clearance = (
                moved(vertices[1] + right * optical),
                (bore - size(DIAMETER, 0.01)) / 2,
            )
            turned, moved = drop(
                rng, centre, depth(right, under) * axis, np.array([0 * length, length]), clearance
            )
            ring, normal = (
                moved(length * axis),
                turned(unit(with_z(size(0, RUNOUT, 2) / seat, 1.0))),
            )
    return np.array(tilts_and_decentres + gaps)


def numpy_run(blocks):
    rng, sums = np.random.default_rng(0), 0
    for _ in range(blocks):
        values = numpy_cells(rng)
        for each in values:
            np.histogram(each, 1024, (-5, 5))
        sums += np.array([values.sum(axis=1), (values**2).sum(axis=1)])
    mean, square = sums / (blocks * BLOCK)
    return np.array([mean, np.sqrt(square - mean**2)])


def main():
    ours, theirs = rates_in_turn(cell_study(2e7), 2e7, lambda: numpy_run(500), 500 * BLOCK)
    show("NumPy", theirs / 1e6, "M/CPU s")
    show("tolpipe", ours / 1e6, "M/CPU s")
    show("tolpipe against NumPy", ours / theirs, "×", at_least=10)
    found = run_study(cell_study(1e6), lambda r: r.outputs[["mean", "std"]].to_array().values)
    show(
        "largest difference in a mean or σ",
        100 * abs(found / numpy_run(120) - 1).max(),
        "%",
        at_most=1,
    )
