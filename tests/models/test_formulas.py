from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tolpipe.models import fusion, machine
from tolpipe.models.formulas import Formulas
from tolpipe.models.interface import Block, Frame
from tolpipe.study.language.expression import ALL_FUNCTIONS, Call, Constant, Name, evaluate
from tolpipe.study.sweep import Points

INPUTS = {"a": 0, "b": 1, "c": 2}
RNG = np.random.default_rng(0)
POINTS = Points(np.arange(6), {"p": np.array([0.5, -2.0, 1.5, 3.0, -1.0, 2.0])})
FRAME = Frame(POINTS, INPUTS, RNG.uniform(-1, 1, (6, 3)), RNG.uniform(0.5, 1, (6, 3)))
GIVEN = RNG.normal(size=(6, 700))
GIVEN[:, ::50], GIVEN[:, 1::50] = np.nan, 0
BLOCK = Block(RNG.normal(size=(3, 700))).giving(["g"], GIVEN[None])


def assert_matches_numpy(formulas):
    values = {name: FRAME.values(name, BLOCK) for name in (*INPUTS, "g")}
    values["p"] = POINTS.values["p"][:, None]
    for name, formula in formulas.items():
        values[name] = np.broadcast_to(evaluate(formula, values), GIVEN.shape)
    results = Formulas(formulas, list(formulas), INPUTS, {"p"}).bind(FRAME)(BLOCK)
    np.testing.assert_allclose(results, [values[name] for name in formulas], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("function", ALL_FUNCTIONS)
@pytest.mark.parametrize("names", ["abc", "gab", "agb", "abg", "ggg", "pab", "apb"])
def test_each_function_agrees_with_numpy_nan_included(function, names):
    arguments = tuple(map(Name, names[: ALL_FUNCTIONS[function].arguments]))
    assert_matches_numpy({"y": Call(function, arguments)})


def trees(names):
    def grow(branch):
        def calls(functions, least, most):
            arguments = st.lists(branch, min_size=least, max_size=most).map(tuple)
            return st.builds(Call, st.sampled_from(functions), arguments)

        return (
            calls(["+", "*", "min", "max", "hypot"], 2, 6)
            | calls(["negate", "abs", "tanh", "atan", "radians"], 1, 1)
            | branch.map(lambda base: Call("^", (Call("tanh", (base,)), Constant(3.0))))
            | branch.map(lambda top: Call("/", (top, Name("p"))))
        )

    leaves = st.sampled_from([*map(Name, names), *map(Constant, (1.0, 0.0, -1.5))])
    return st.recursive(leaves, grow, max_leaves=12)


@given(trees("abcgp"), trees("abpx"), trees("cgxy"))
def test_any_formulas_agree_with_numpy(x, y, z):
    assert_matches_numpy({"x": x, "y": y, "z": z})


def test_a_long_stack_is_one_sum(run):
    names = [f"x{i}" for i in range(1500)]
    outputs = run(
        trials=20_000, dimensions=dict.fromkeys(names, "1 ±0.3"), outputs={"y": " + ".join(names)}
    ).outputs
    assert outputs["nominal"].item() == 1500
    assert outputs["std"].item() == pytest.approx(0.1 * 1500**0.5, rel=0.02)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_a_trial_has_the_same_bits_in_any_block_and_at_any_place_in_a_sweep(precision):
    a, b, c, p = map(Name, "abcp")
    total = Call("+", (Call("*", (p, a)), b, c))
    formula = Call("+", (total, Call("*", (p, total, a)), Call("abs", (b,))))
    model, deviates = (
        Formulas({"y": formula}, ["y"], INPUTS, {"p"}),
        BLOCK.deviates.astype(precision),
    )
    whole = model.bind(FRAME)(Block(deviates))
    for point, start, stop in (0, 0, 700), (2, 1, 2), (3, 100, 197), (5, 3, 600):
        alone = model.bind(FRAME.take(slice(point, point + 1)))
        part = alone(Block(deviates[:, start:stop].astype(float)))
        np.testing.assert_array_equal(part[:, 0], whole[:, point, start:stop])


def both_ways(formulas, frame, block):
    """Interpreted, and then fused."""
    found = []
    for wait in np.inf, 0:
        with mock.patch.object(machine, "trials_to_repay", return_value=wait):
            found.append(Formulas(formulas, list(formulas), INPUTS, {"p"}).bind(frame)(block))
    return found


WHOLE_LANES = BLOCK.part(slice(16, 16 + 37 * 16))


@settings(max_examples=25)
@given(trees("abcgp"), trees("abpx"), trees("cgxy"), st.sampled_from([8, 50, 1000]))
def test_fused_formulas_have_the_bits_of_the_interpreter_wherever_they_are_cut(x, y, z, longest):
    with mock.patch.object(fusion, "_LONGEST_PASS", longest):
        slow, fast = both_ways({"x": x, "y": y, "z": z}, FRAME, WHOLE_LANES)
    np.testing.assert_array_equal(fast, slow)


@pytest.mark.parametrize("points", [1, 6])
def test_every_function_has_the_same_bits_when_fused(points):
    formulas = {
        f"{function} of {names}": Call(function, tuple(map(Name, names[: each.arguments])))
        for function, each in ALL_FUNCTIONS.items()
        for names in ("gab", "agp")
    }
    long_sum = (Call("*", (Constant(n), Name(name))) for n, name in enumerate(formulas) if n % 4)
    formulas["long"] = Call("+", (*long_sum, *(Call("sin", (Constant(n),)) for n in range(9))))
    block = Block(WHOLE_LANES.deviates.astype(np.float32))
    block = block.giving(["g"], WHOLE_LANES.given[:, :points])
    slow, fast = both_ways(formulas, FRAME.take(slice(points)), block)
    np.testing.assert_array_equal(fast, slow)
    np.testing.assert_array_equal(np.signbit(fast[fast == 0]), np.signbit(slow[fast == 0]))


def test_only_a_long_run_is_fused_and_it_stores_the_same_bits(run):
    study = {
        "dimensions": {"a": "1 ±0.1", "b": {"size": "2 ±0.1", "distribution": "uniform"}},
        "outputs": {"y": {"formula": "a*sin(b) + b*cos(b) + hypot(a, b)^1.5", "upper": 3.6}},
    }
    with mock.patch.object(machine, "fused_passes", wraps=fusion.fused_passes) as fusing:
        run(trials=1e4, **study)
        assert not fusing.called
        fused = run(trials=2e7, **study)
        assert fusing.call_count == 1
    with mock.patch.object(machine, "trials_to_repay", return_value=np.inf):
        assert run(trials=2e7, **study).outputs.equals(fused.outputs)


def test_an_exact_zero_has_the_same_sign_in_every_trial(run):
    outputs = run(
        trials=1000, dimensions={"x": "5 ±0.1", "y": 0}, outputs={"angle": "atan2(-y, -x)"}
    ).outputs
    assert [outputs[column].item() for column in ("nominal", "min", "max")] == [np.pi] * 3
