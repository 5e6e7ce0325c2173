"""From where the features end up, and nothing else: mates touch, pins clear, zones hold."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.spatial.transform import Rotation

import tolpipe
from tests.geometry.assembly.rig import (
    CIRCLE,
    Trials,
    dot,
    face,
    hole,
    off_axis,
    one_part,
    over,
    pin,
    plates,
)


def sorted_out(callout):
    return {"callout": callout, "truncate": True, "sigmas": 1.5}


def rough_bracket(play="uniform"):
    size = {"size": "8.3 ±0.05", "truncate": True}
    lean = {"perpendicularity": sorted_out("Ø0.05 | A")}
    slot = {"slot": size, "at": [60, 0, 5], "normal": "+y", "extent": {"x": 12, "z": 10}}
    lower = {
        "p": pin("8 ±0.02", [0, 0, 0], datum="B", **lean),
        "q": pin(8, [60, 0, 0], position=sorted_out("Ø0.2 | A | B"), **lean),
    }
    lower |= {"top": face(at=(0, 0, 0), profile=sorted_out("0.4 | A"))}
    upper = {
        "p": hole(size, [0, 0, 0], datum="B", **lean),
        "q": slot | {"position": sorted_out("0.1 M | A | B")},
    }
    study = plates(lower, upper, {"p": "base.p", "q": "base.q"}, play=play)
    study["assembly"]["lid"]["mates"]["a"] = "base.top"
    return study


def clearances(trials):
    """At both ends of the bore, and of the slot."""
    bore = [
        (trials["lid.p.size"] - trials["base.p.size"]) / 2 - off_axis(end, trials, "base.p")
        for end in trials.ends("lid.p", 10)
    ]
    slot = [
        (trials["lid.q.size"] - 8) / 2 - abs(over(end, trials, "lid.q"))
        for end in trials.ends("base.q", 10)
    ]
    return np.min(bore, axis=0), np.min(slot, axis=0)


@pytest.mark.parametrize("play", ["uniform", "centred", {"toward": "-y"}, {"toward": "+x"}])
def test_faces_lie_flush_and_pins_clear(play):
    trials = Trials(rough_bracket(play))
    np.testing.assert_allclose(trials.direction("lid.a"), -trials.direction("base.top"), atol=1e-10)
    np.testing.assert_allclose(over(trials.place("lid.a"), trials, "base.top"), 0, atol=1e-9)
    bore, slot = clearances(trials)
    near = 3e-4  # a face that is 0.2 high moves the ends of a pin that leans
    assert min(bore.min(), slot.min()) > -near
    if play == "centred":
        np.testing.assert_allclose(np.minimum(bore, slot), trials["fit"], atol=near)
        np.testing.assert_allclose(over(trials.place("base.q"), trials, "lid.q"), 0, atol=near)
        assert off_axis(trials.place("lid.p"), trials, "base.p").max() < near
    elif play == "uniform":
        assert (np.minimum(bore, slot) < trials["fit"] + near).all()
    else:
        assert bore.max() < near
        way = "dy" if play["toward"] == "-y" else "dx"
        assert (trials[f"lid.p.{way}"] * (-1 if way == "dy" else 1) > 0.05).all()
        along = slot if way == "dy" else over(trials.place("base.q"), trials, "lid.q")
        assert abs(along).max() < near


def flange(size=6.5, **joint):
    places = {"position": "Ø0.3 | A"}
    lower, upper = (
        {"h": pin("6 ±0.05", CIRCLE, **places)},
        {"h": hole(f"{size} ±0.1", CIRCLE[::-1], **places)},
    )
    return plates(lower, upper, {"h": "base.h"}, **joint)


def test_the_margin_of_a_pattern_is_that_of_the_best_pose():
    trials = Trials(flange(6.3, play="centred"), 400)
    fits = trials["fit"] >= 0
    assert 0.1 < fits.mean() < 0.9
    pairs = [(f"base.h.{n}", f"lid.h.{6 - n}") for n in range(1, 6)]
    pins = np.array([trials.ends(p, 10) for p, _ in pairs])[..., :2]
    holes = np.array([trials.ends(h, 10) for _, h in pairs])[..., :2]
    radii = np.array([(trials[f"{h}.size"] - trials[f"{p}.size"]) / 2 for p, h in pairs])
    for trial in np.flatnonzero(fits)[:25]:

        def slack(x, trial=trial):
            turned = holes[:, :, trial] @ Rotation.from_euler("z", x[2] / 40).as_matrix()[:2, :2]
            apart = np.linalg.norm(turned + x[:2] - pins[:, :, trial], axis=-1)
            return (radii[:, None, trial] - apart - x[3]).ravel()

        limits = {"type": "ineq", "fun": slack}
        best = optimize.minimize(
            lambda x: -x[3], [0.02, -0.01, 0.01, -1], constraints=limits, tol=1e-11
        )
        assert -best.fun == pytest.approx(trials["fit"][trial], abs=3e-4)
        assert slack(np.zeros(4)).min() == pytest.approx(-best.fun, abs=3e-4)


@pytest.mark.parametrize("is_swept", [False, True])
def test_the_margin_is_right_when_the_first_pins_are_close_together(run, is_swept):
    """In a sweep, they are the farthest apart at its first point."""
    drawn = np.array([[0, 0], [10, 0], [-20, 120], [30, 120]])
    at = {
        "near": [[0, 0, 0], ["L" if is_swept else 10, 0, 0]],
        "far": [[-20, 120, 0], [30, 120, 0]],
    }
    lower, upper = (
        {name: kind(size, places, position="Ø0.3 | A") for name, places in at.items()}
        for kind, size in ((pin, 4), (hole, 4.3))
    )
    study = plates(lower, upper, {name: f"base.{name}" for name in at})
    study |= {"tilt": "none", "outputs": {"fit": "lid.margin"}}
    study |= {"trials": 40, "extremes": False} | ({"sweep": {"L": [200, 10]}} if is_swept else {})
    (trials,) = tolpipe.export_trials(run(**study).path, 40, {"L": 10} if is_swept else {})
    members = [f"{name}.{n}" for name in at for n in (1, 2)]
    pins, holes = (
        drawn
        + np.moveaxis([[trials[f"{p}.{m}.position.{c}"] for c in "xy"] for m in members], 2, 0)
        for p in ("base", "lid")
    )
    for own_pins, own_holes, margin in zip(pins, holes, trials["fit"], strict=True):

        def slack(x, pins=own_pins, holes=own_holes):
            turned = holes @ Rotation.from_euler("z", x[2] / 100).as_matrix()[:2, :2]
            return 0.15 - np.linalg.norm(turned + x[:2] - pins, axis=-1) - x[3]

        limits = {"type": "ineq", "fun": slack}
        best = optimize.minimize(lambda x: -x[3], [0, 0, 0, -1], constraints=limits, tol=1e-11)
        assert margin == pytest.approx(-best.fun, abs=2e-4)


def test_pins_of_a_pattern_clear_wherever_it_floats():
    trials = Trials(flange(7) | {"tilt": "none"}, 5000)
    for n in range(1, 6):
        room = (trials[f"lid.h.{6 - n}.size"] - trials[f"base.h.{n}.size"]) / 2
        left = room - off_axis(trials.place(f"lid.h.{6 - n}"), trials, f"base.h.{n}")
        assert -2e-4 < left.min() < 5e-3


@pytest.mark.parametrize("spacing", [60, 60.398])
def test_uniform_play_is_even_over_all_poses_that_clear(spacing):
    """The second only just fits."""
    at = {"size": f"60 +{spacing - 60 + 1e-9:.9f}/+{spacing - 60:.9f}"}
    study = plates(
        {"h": pin(8, [[0, 0, 0], [60, 0, 0]])},
        {"h": hole(8.4, [[0, 0, 0], [at, 0, 0]])},
        {"h": "base.h"},
    )
    trials = Trials(study, 20_000)
    overlap = 0.4 - (spacing - 60)
    x, y, z = np.random.default_rng(0).uniform(-1, 1, (3, 400_000)) * [
        [overlap / 2],
        *[[min(0.2, np.sqrt(overlap))]] * 2,
    ]
    x += overlap / 2 - 0.2
    far = x + np.sqrt(spacing**2 - (z - y) ** 2) - 60
    clears = (np.hypot(x, y) <= 0.2) & (np.hypot(far, z) <= 0.2)
    for name, even in {"lid.h.1.x": x, "lid.h.1.y": y, "lid.h.2.y": z}.items():
        assert stats.ks_2samp(trials[name], even[clears]).statistic < 0.02


def test_six_points_touch_however_they_are_stepped_and_slanted():
    slant = np.array([-1, -0.4, 0.3]) / np.linalg.norm([-1, -0.4, 0.3])
    planes = {"a": [0, 0, -1], "step": [0, 0, -1], "b": [0, -1, 0], "c": slant.tolist()}
    points = [
        ("a", [10, 10, 0]),
        ("a", [90, 10, 0]),
        ("step", [50, 70, 8]),
        ("b", [10, 0, 20]),
        ("b", [90, 0, 25]),
        ("c", [0, 40, 20]),
    ]
    block = {
        name: {
            "plane": [f"{v} ±0.2" for v in next(at for on, at in points if on == name)],
            "normal": normal,
        }
        for name, normal in planes.items()
    }
    balls = {
        f"s{n}": {
            "sphere": "6 ±0.1",
            "at": [f"{v} ±0.3" for v in np.add(at, 3 * np.array(planes[on]))],
        }
        for n, (on, at) in enumerate(points)
    }
    mates = {f"s{n}": f"block.{on}" for n, (on, _) in enumerate(points)}
    study = {"parts": {"block": block, "nest": balls}, "outputs": {"x": "nest.s0.x"}}
    trials = Trials(study | {"assembly": {"block": "fixed", "nest": {"mates": mates}}})
    for n, (on, _) in enumerate(points):
        height = over(trials.place(f"nest.s{n}"), trials, f"block.{on}")
        np.testing.assert_allclose(height, trials[f"nest.s{n}.size"] / 2, atol=1e-7)
    for one, other in combinations(balls, 2):  # and it stays rigid
        apart = [
            trials.place(f"nest.{one}{own}") - trials.place(f"nest.{other}{own}")
            for own in ("", ".at")
        ]
        np.testing.assert_allclose(*np.linalg.norm(apart, axis=-1), atol=1e-11)


def test_more_points_are_fitted_by_least_squares():
    places = [[x, y, "0 ±0.1"] for x in (-40, 40) for y in (-30, 0, 30)]
    study = plates(
        {"feet": {"point": places}}, {}, {"a": "base.feet"}, {"z": "lid.a.z"}, fit="least_squares"
    )
    trials = Trials(study)
    feet = np.array([trials.place(f"base.feet.{n}") for n in range(1, 7)])
    heights = over(feet, trials, "lid.a")
    np.testing.assert_allclose(np.c_[np.ones(6), feet[:, 0, :2]].T @ heights, 0, atol=1e-7)


def test_later_faces_touch_at_their_highest_points():
    def corner(sign, datum):
        keys = {"profile": "0.5 | A"}
        side = face(f"{sign}y", (50, 0, 20), extent={"x": 100, "z": 40}, **keys)
        return {
            "b": side,
            "c": face(
                f"{sign}x", (0, 30, 20), extent={"y": 60, "z": 40}, profile=f"0.5 | A | {datum}"
            ),
        } | {"b": side | {"datum": datum}}

    study = plates(
        corner("+", "B"),
        corner("-", "B"),
        {"b": "base.b", "c": "base.c"},
        {n: f"gap(lid.{n}, base.{n})" for n in "abc"},
    )
    trials = Trials(study)
    np.testing.assert_allclose([trials[name] for name in "abc"], 0, atol=3e-5)
    turn = np.cross(trials.direction("lid.b"), trials.direction("base.b"))
    np.testing.assert_allclose(turn[:, 2], 0, atol=1e-6)
    assert turn[:, 0].std() > 1e-3
    assert over(trials.place("lid.c"), trials, "base.c").mean() > 0.05


def test_a_face_swings_onto_a_stop():
    stop = face("+y", (50, 0, 5), extent={"x": 40, "z": 10}, profile="0.4 | A | B")
    lower = {
        "p": pin(8, [0, 0, 0], datum="B"),
        "s": stop | {"profile": "0.4 | A | B | C"},
        "k": face("-x", datum="C"),
    }
    upper = {
        "p": hole("8.1 ±0.02", [0, 0, 0]),
        "s": face("-y", (50, "0 ±0.1", 5), extent={"x": 40, "z": 10}),
    }
    trials = Trials(
        plates(lower, upper, {"p": "base.p", "s": "base.s"}, {"gap": "gap(lid.s, base.s)"})
    )
    np.testing.assert_allclose(trials["gap"], 0, atol=2e-3)
    assert trials["lid.s.i"].std() > 1e-3


@pytest.mark.parametrize("bearings", [1, 2])
def test_a_shaft_clears_its_bearings_and_stands_on_its_shoulder(bearings):
    places = {f"j{n}": [0, 0, 50 * n] for n in range(bearings)}
    housing = {n: hole(20.1, at, position=sorted_out("Ø0.04 | A")) for n, at in places.items()}
    shaft = {n: pin("20 ±0.01", at) for n, at in places.items()}
    ends = [{"a": face(n, extent=30, datum="A")} for n in ("+z", "-z")]
    mates = {name: f"housing.{name}" for name in [*places, "a"]}
    trials = Trials(
        {
            "parts": {"housing": housing | ends[0], "shaft": shaft | ends[1]},
            "assembly": {"housing": "fixed", "shaft": {"mates": mates}},
            "outputs": {"lean": "angle(shaft.a, housing.a)", "gap": "gap(shaft.a, housing.a)"},
        }
    )
    for name in places:
        ends = trials.ends(f"shaft.{name}", 10)
        left = (20.1 - trials[f"shaft.{name}.size"]) / 2 - [
            off_axis(e, trials, f"housing.{name}") for e in ends
        ]
        assert -3e-4 < left.min() < 1e-3
    np.testing.assert_allclose(trials["shaft.a.z"], 15 * np.sin(trials["lean"]), atol=2e-6)
    np.testing.assert_allclose(trials["gap"], 0, atol=2e-6)


def gauge(trials):
    """The frame of a face, a hole and a hole, built by hand: origin and axes."""
    z = trials.direction("p.d")
    b, c = (m - z * over(m, trials, "p.d")[:, None] for m in map(trials.place, ("p.e", "p.f")))
    x = (c - b) / np.linalg.norm(c - b, axis=1, keepdims=True)
    return b, np.stack([x, np.cross(z, x), z], axis=1)


def test_features_stay_in_their_zones_in_the_frame_of_rough_datums():
    size = {"size": "10..10.3", "truncate": True, "sigmas": 1.5}
    wall = face("+y", (30, 20, 35), extent={"x": 40, "z": 30}, flatness=sorted_out("0.2"))
    study = one_part(
        {"zone": "position(p.h, p.d, p.e, p.f)"},
        d=face(at=(0, 0, 20), datum="D", profile="1 | A"),
        e=hole(10, [0, 0, 20], datum="E", position="Ø1 | D | B | C"),
        f=hole(10, [80, 0, 20], datum="F", position="Ø1 | D | E"),
        h=hole(
            size,
            [30, 40, 20],
            position=sorted_out("Ø0.2 M | D | E | F"),
            perpendicularity=sorted_out("Ø0.15 | D"),
        ),
        w=wall
        | {
            "profile": sorted_out("0.3 U 0.1 | D | E | F"),
            "perpendicularity": sorted_out("0.1 | D"),
        },
        k={"point": [45, 20, 48], "on": "w"},
    )
    trials = Trials(study, 20_000)
    origin, axes = gauge(trials)

    def seen(points):
        return np.einsum("tij,tj->ti", axes, points - origin)

    ends = np.array([seen(end)[:, :2] - [30, 40] for end in trials.ends("p.h", 10)])
    needed = 2 * np.linalg.norm(ends, axis=-1).max(axis=0)
    np.testing.assert_allclose(trials["zone"], needed, atol=1e-4)
    assert (needed - (0.2 + trials["p.h.size"] - 10)).max() == pytest.approx(0, abs=1e-4)
    assert np.linalg.norm(ends[0] - ends[1], axis=-1).max() == pytest.approx(0.15 - 5e-4, abs=5e-4)
    normal, middle = (
        np.einsum("tij,tj->ti", axes, trials.direction("p.w")),
        seen(trials.place("p.w")),
    )
    corners = [
        middle[:, 1] - 20 - dot(normal, [20 * a, 0, 15 * b]) for a, b in product((1, -1), repeat=2)
    ]
    for heights in corners, seen(trials.place("p.k"))[:, 1] - 20:
        assert (np.min(heights), np.max(heights)) == pytest.approx((-0.2, 0.1), abs=1e-4)
    assert 0.09 < 30 * abs(normal[:, 2]).max() <= 0.1
    assert 40 * abs(normal[:, 0]).max() > 0.2  # which perpendicularity to D does not hold
    assert 0.09 < abs(over(trials.place("p.k"), trials, "p.w")).max() <= 0.1


def moved(study, turn, shift):
    parts = {}
    for part, features in study["parts"].items():
        parts[part] = {}
        for name, keys in features.items():
            keys = {"along": "+x"} | keys
            for key in keys.keys() & {"normal", "axis", "along"}:
                way = np.eye(3)["xyz".index(keys[key][1])] * (-1) ** (keys[key][0] == "-")
                keys[key] = turn.apply(way).tolist()
            for key in keys.keys() & {"plane", "at"}:
                keys[key] = (turn.apply(keys[key]) + shift).tolist()
            parts[part][name] = keys
    return study | {"parts": parts}


@pytest.mark.parametrize("study", [rough_bracket(), flange()], ids=["bracket", "flange"])
def test_nothing_changes_when_the_whole_is_turned_and_moved(study):
    study["parts"]["lid"]["w"] = face("-y", (30, 0.5, 15), profile="0.3 | A")
    study["parts"]["base"]["w"] = face("+y", (30, 0, 15), profile="0.2 | A")
    measures = {n: f"{n}(lid.w, base.w)" for n in ("gap", "flush", "distance", "angle")}
    study["outputs"] |= measures
    here = Trials(moved(study, Rotation.identity(), 0), 500)
    there = Trials(moved(study, Rotation.from_rotvec([0.7, -1.9, 0.4]), [900, -70, 12]), 500)
    for name in study["outputs"]:
        np.testing.assert_allclose(there[name], here[name], atol=1e-7)
        assert np.nanstd(here[name]) > 1e-4
