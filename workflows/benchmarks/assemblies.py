"""3-2-1 location, a closed loop and a bolt pattern, against vectorised NumPy of the same models."""

from harness import pipeline_seconds, rates_in_turn, run_study, show, study_megabytes

# isort: split
import numpy as np

BLOCK = 4096
LOCATORS = np.array([[10, 10, 0], [90, 10, 0], [50, 70, 8], [10, 0, 20], [90, 0, 25], [0, 40, 20]])
NORMALS = np.array([[0, 0, -1], [0, 0, -1], [0, 0, -1], [0, -1, 0], [0, -1, 0], [-1, 0, 0]])
MARK = np.array([100, 80, 40])
BOLTS = 40 * np.stack([f(np.arange(5) * 2 * np.pi / 5) for f in (np.cos, np.sin)], axis=1)


def tallied(blocks, trials_of):
    rng, sums = np.random.default_rng(0), 0
    for _ in range(blocks):
        values = trials_of(rng)
        np.histogram(values, 1024, (values[0] - 1, values[0] + 1))
        sums += np.array([values.sum(), values @ values])
    mean, square = sums / (blocks * BLOCK)
    return np.array([mean, np.sqrt(square - mean**2)])


def located():
    """A stepped block on six locators, each of which is off by ±0.1 in every direction."""
    faces = {
        f"f{n}": {"plane": at.tolist(), "normal": normal.tolist()}
        for n, (at, normal) in enumerate(zip(LOCATORS, NORMALS, strict=True))
    }
    nest = {f"p{n}": {"point": [f"{v} ±0.1" for v in at]} for n, at in enumerate(LOCATORS)}
    return {
        "parts": {"nest": nest, "block": faces | {"mark": {"point": MARK.tolist()}}},
        "assembly": {
            "nest": "fixed",
            "block": {"mates": {f"f{n}": f"nest.p{n}" for n in range(6)}},
        },
        "outputs": {"y": "block.mark.x"},
    }


def numpy_located(rng):
    """As tolpipe does it: four corrections with the nominal Jacobian, and Cayley's rotation."""
    inverse = np.linalg.inv(np.hstack([NORMALS, np.cross(LOCATORS, NORMALS)]))
    points = LOCATORS[..., None] + 0.1 / 3 * rng.standard_normal((6, 3, BLOCK))
    levels, twist = (NORMALS * LOCATORS).sum(axis=1)[:, None], np.zeros((6, BLOCK))
    turn = np.broadcast_to(np.eye(3)[..., None], (3, 3, BLOCK))
    for _ in range(4):
        normals = (NORMALS @ turn.reshape(3, -1)).reshape(6, 3, BLOCK)
        twist += inverse @ (np.einsum("pit,pit->pt", normals, points - twist[:3]) - levels)
        x, y, z = twist[3:] / 2
        s = 2 / (1 + x * x + y * y + z * z)
        turn = np.array(
            [
                [1 - s * (y * y + z * z), s * (x * y + z), s * (x * z - y)],
                [s * (x * y - z), 1 - s * (x * x + z * z), s * (y * z + x)],
                [s * (x * z + y), s * (y * z - x), 1 - s * (x * x + y * y)],
            ]
        )
    return MARK @ turn[:, 0] + twist[0]


def clutch():
    return {
        "dimensions": {"a": "27.645 ±0.05", "c": "11.43 ±0.01", "r": "50.8 ±0.0125"},
        "unknowns": {"phi": "7°", "b": 5},
        "equations": ["a + c = (r - c) * cos(phi)", "b = (r - c) * sin(phi)"],
        "outputs": {"y": "b"},
    }


def numpy_clutch(rng):
    """Newton's method from the nominal, on the one equation that needs it, to the same step."""
    deviations = np.array([[0.05], [0.01], [0.0125]]) / 3 * rng.standard_normal((3, BLOCK))
    a, c, r = np.array([[27.645], [11.43], [50.8]]) + deviations
    phi, arm, reach, step = np.arccos(39.075 / 39.37), r - c, a + c, np.inf
    while np.max(abs(step)) > 5e-8:
        step = (reach - arm * np.cos(phi)) / (arm * np.sin(phi))
        phi = phi - step
    return arm * np.sin(phi)


def plate(kind, size, normal, height=0):
    places = [[*at, height] for at in BOLTS.tolist()]
    return {
        "face": {"datum": "A", "plane": [0, 0, height], "normal": normal, "extent": 100},
        "bolts": {kind: size, "at": places, "axis": "+z", "length": 8, "position": "Ø0.3 | A"},
    }


def flange():
    return {
        "tilt": "none",
        "parts": {"base": plate("pin", "6 ±0.05", "+z"), "lid": plate("hole", "6.5 ±0.1", "-z")},
        "assembly": {
            "base": "fixed",
            "lid": {"mates": {"face": "base.face", "bolts": "base.bolts"}},
        },
        "outputs": {"y": {"formula": "lid.margin", "lower": 0}},
    }


def numpy_flange(rng):
    """By the dual simplex method alone, linear in the turn. Trials drop out as they converge."""
    draws = rng.standard_normal((6, 5, BLOCK))
    x, y = 0.05 * (draws[:2] - draws[2:4])
    radii = (0.5 + 0.1 / 3 * draws[4] - 0.05 / 3 * draws[5]) / 2
    arms = np.array([-BOLTS[:, 1], BOLTS[:, 0]]) / 40
    point = np.ones((4, BLOCK))
    edges = np.broadcast_to(np.c_[np.eye(4), [0, 0, 0, 1]][..., None], (4, 5, BLOCK)).copy()
    margins, left = np.empty(BLOCK), np.arange(BLOCK)
    while len(left):
        dx, dy = (
            x + point[0] + np.outer(arms[0], point[2]),
            y + point[1] + np.outer(arms[1], point[2]),
        )
        lengths, each = np.sqrt(dx * dx + dy * dy), np.arange(len(left))
        ring = (excess := lengths + point[3] - radii).argmax(axis=0)
        excess, length = excess[ring, each], lengths[ring, each]
        nx, ny = dx[ring, each] / length, dy[ring, each] / length
        rates = edges[:, 0] * nx + edges[:, 1] * ny + edges[:, 3]
        rates += edges[:, 2] * (nx * arms[0, ring] + ny * arms[1, ring])
        ratios = np.where(rates > 1e-9, (edges[:, 4] + 1e-13) / np.maximum(rates, 1e-9), np.inf)
        dropped = ratios.argmin(axis=0)
        edge = edges[dropped, :, each].T / np.maximum(rates[dropped, each], 1e-9)
        edges -= rates[:, None] * edge
        edges[dropped, :, each] = edge.T
        point -= np.where(is_open := excess > 3e-8, excess, 0) * edge[:4]
        if is_open.mean() < 0.8:
            margins[left] = point[3]
            left, x, y, radii, point, edges = (
                v.compress(is_open, axis=-1) for v in (left, x, y, radii, point, edges)
            )
    return margins


def tower(count):
    """Each plate rests on the last, on a pin and a slot."""
    parts, joints = {}, {"p0": "fixed"}
    for n in range(count):
        z, axis = 10 * n, {"axis": "+z", "length": 4}
        parts[f"p{n}"] = {
            "foot": {"datum": "A", "plane": [0, 0, z], "normal": "-z", "extent": 100},
            "bore": {"datum": "B", "hole": "6.1 ±0.02", "at": [-40, 0, z]} | axis,
            "slot": {
                "datum": "C",
                "slot": "6.1 ±0.02",
                "at": [40, 0, z + 2],
                "normal": "+y",
                "extent": {"x": 9, "z": 4},
            },
            "top": {"plane": [0, 0, z + 10], "normal": "+z", "extent": 100, "profile": "0.1 | A"},
            "pins": {
                "pin": 6,
                "at": [[-40, 0, z + 10], [40, 0, z + 10]],
                "position": "Ø0.05 | A | B | C",
            }
            | axis,
        }
        mates = {"foot": "top", "bore": "pins.1", "slot": "pins.2"}
        joints[f"p{n + 1}"] = {"mates": {own: f"p{n}.{other}" for own, other in mates.items()}}
    del joints[f"p{count}"]
    return {
        "parts": parts,
        "assembly": joints,
        "outputs": {"y": f"p{count - 1}.top.dx"},
        "extremes": False,
    }


def compare(name, study, trials, trials_of, blocks, at_least):
    ours, theirs = rates_in_turn(
        study | {"trials": trials}, trials, lambda: tallied(blocks, trials_of), blocks * BLOCK
    )
    show(f"{name}: NumPy", theirs / 1e6, "M/CPU s")
    show(f"{name}: tolpipe against NumPy", ours / theirs, "×", at_least=at_least)
    mean, std = run_study(study, lambda r: r.outputs[["mean", "std"]].to_array().values.ravel())
    off = abs([mean, std] - tallied(100, trials_of)).max() / std
    show(f"{name}: difference in mean or σ, of σ", 100 * off, "%", at_most=1)


def main():
    compare("3-2-1", located(), 1e8, numpy_located, 500, at_least=10)
    compare("loop", clutch(), 4e8, numpy_clutch, 2000, at_least=10)
    compare("five bolts", flange(), 2e7, numpy_flange, 100, at_least=20)
    few, many = (pipeline_seconds(tower(count) | {"trials": 5e5}, repeats=1) for count in (5, 50))
    show("time for each joint, 50 parts against 5", (many / 49) / (few / 4), "×", at_most=1.1)
    few, many = (study_megabytes(tower(5) | {"trials": trials}) for trials in (2e6, 2e7))
    show("peak memory, 2e7 trials against 2e6", many / few, "×", at_most=1.05)
