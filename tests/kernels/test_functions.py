"""The functions of the formula language, against mpmath and NumPy's long doubles."""

import os
import subprocess
import sys
from functools import cache
from itertools import product

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import ROOT
from tolpipe.models.formulas import Formulas
from tolpipe.models.interface import Block, Frame
from tolpipe.study.language.expression import ALL_FUNCTIONS, Call, Constant, Name
from tolpipe.study.sweep import Points

FRAME = Frame(Points(np.arange(1), {}), {"unused": 0}, np.zeros((1, 1)), np.ones((1, 1)))
SAME_NAMES = "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh degrees radians atan2"
EXACT = {name: getattr(mpmath, name) for name in SAME_NAMES.split()}
EXACT |= {"hypot": mpmath.hypot, "^": mpmath.power}
EDGES = [0, 5e-324, 1e-308, 1e-160, 0.5, 1, 1.5, 2, 2.5, 3, 709.5, 711, 746, 1e160, 1.7e308, np.inf]
SPECIAL = [*EDGES, *(-float(each) for each in EDGES), np.nan]


def arity(function):
    return ALL_FUNCTIONS[function].arguments or 2


@cache
def compiled(formula):
    return Formulas({"y": formula}, ["y"], FRAME.inputs, ()).bind(FRAME)


def lanes(function, *arguments):
    formula = Call(function, tuple(map(Name, "abc"[: len(arguments)])))
    return values_of(formula, *arguments)


def values_of(formula, *arguments):
    block = Block(np.zeros((1, len(arguments[0])))).giving("abc", np.array(arguments)[:, None])
    return compiled(formula)(block).ravel()


@np.errstate(all="ignore")
def assert_within_two_units(found, function, *arguments):
    exact = ALL_FUNCTIONS[function].apply(*(np.array(a, np.longdouble) for a in arguments))
    rounded = np.asarray(exact, float)
    is_plain = np.isfinite(rounded) & (exact != 0)
    np.testing.assert_array_equal(found[~is_plain], rounded[~is_plain])
    assert (abs(found - exact) <= 2 * np.spacing(abs(rounded)))[is_plain].all()
    if function in ("+", "negate", "degrees", "radians"):  # weighted sums, which start from 0
        assert not np.signbit(found[exact == 0]).any()
    elif function not in ("min", "max"):  # which may give either zero
        np.testing.assert_array_equal(np.signbit(found[exact == 0]), np.signbit(exact[exact == 0]))


@pytest.mark.parametrize("function", EXACT)
@given(st.data())
def test_any_arguments_are_within_two_units_in_the_last_place_of_mpmath(function, data):
    numbers = (
        st.floats(-1, 1) | st.floats(-40, 40) | st.floats(-1e7, 1e7) | st.floats(-1e300, 1e300)
    )
    arguments = [data.draw(numbers.filter(bool)) for _ in range(arity(function))]
    found = lanes(function, *np.array(arguments)[:, None]).item()
    with mpmath.workprec(200):
        exact = EXACT[function](*arguments)
        if isinstance(exact, mpmath.mpc):
            assert np.isnan(found)
        elif abs(exact) > sys.float_info.max:
            assert found == np.inf * mpmath.sign(exact)
        else:
            assert abs(found - exact) <= 2 * np.spacing(abs(float(exact)))


def crowd(rng, count=20_000):
    """At every scale, near 1, and as near to the multiples of π/4 as doubles come."""
    signs, quarter = rng.choice([-1, 1], count), np.arctan(np.longdouble(1))
    return np.concatenate(
        [
            *(rng.uniform(-reach, reach, count) for reach in (0.01, 1, 4, 30, 750, 2e6)),
            *(signs * 10 ** rng.uniform(*span, count) for span in [(-323, 308), (-20, 2)]),
            1 + signs * 10 ** rng.uniform(-16, 0, count),
            (rng.integers(-2e6, 2e6, count) * quarter).astype(float),
        ]
    )


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="long doubles are no longer here")
@pytest.mark.parametrize("function", EXACT)
def test_a_crowd_is_within_two_units_whatever_is_beside_each(function):
    rng = np.random.default_rng(0)
    first = crowd(rng)
    second = rng.uniform(-40, 40, len(first)) if function == "^" else crowd(rng)
    second[::3] = second[::3].round()
    arguments = [first, second][: arity(function)]
    found, order = lanes(function, *arguments), rng.permutation(len(first))
    assert_within_two_units(found, function, *arguments)
    np.testing.assert_array_equal(lanes(function, *(a[order] for a in arguments)), found[order])


@pytest.mark.parametrize("function", ALL_FUNCTIONS)
def test_zeros_infinities_and_the_ends_of_the_range_come_out_as_in_numpy(function):
    arguments = np.transpose(list(product(SPECIAL, repeat=arity(function))))
    assert_within_two_units(lanes(function, *arguments), function, *arguments)


@pytest.mark.parametrize("power", [2, 3, 4, 5, -1, -2, 1.5])
def test_a_written_power_is_as_close(power):
    bases = np.random.default_rng(0).uniform(-4, 4, 200_000)
    found = values_of(Call("^", (Name("a"), Constant(power))), bases)
    assert_within_two_units(found, "^", bases, power)


def test_what_is_a_whole_number_comes_out_whole():
    pairs = [(b, n) for b in range(-99, 100) for n in range(53) if abs(b) ** n < 2**53]
    assert lanes("^", *np.transpose(pairs)).tolist() == [b**n for b, n in pairs]
    roots = np.arange(1.0, 5000)
    np.testing.assert_array_equal(lanes("^", roots**2, 0 * roots + 1.5), roots**3)
    assert lanes("log10", [float(10**n) for n in range(23)]).tolist() == list(range(23))


def test_a_processor_without_fused_products_is_as_close():
    check = (
        "from tests.kernels.test_functions import *; from tolpipe.kernels import processor;"
        "x = crowd(np.random.default_rng(0), 100); print(processor.FUSES);"
        "[assert_within_two_units(lanes(f, *[x] * arity(f)), f, *[x] * arity(f)) for f in EXACT]"
    )
    settings = os.environ | {"NUMBA_CPU_NAME": "generic"}
    said = subprocess.check_output([sys.executable, "-c", check], cwd=ROOT, env=settings, text=True)
    assert said == f"{os.uname().machine != 'x86_64'}\n"
