import numpy as np
import pytest

import tolpipe
from tests.geometry.optics.lenses import INDICES, RADII, THICKNESSES, seen, study_of, triplet
from tolpipe.geometry.optics.rays import table, tracing
from tolpipe.geometry.optics.rays.design import rows_of, scratch


def traced_in_long_doubles(place, direction, centres, radii, indices):
    place, direction, path = place.astype(np.longdouble), direction.astype(np.longdouble), 0
    direction /= np.linalg.norm(direction, axis=0)
    for centre, radius, before, after in zip(centres, radii, indices, indices[1:], strict=False):
        out = place - np.array([[0], [0], [centre]])
        ahead = -(out * direction).sum(axis=0)
        run = ahead - np.sign(radius) * np.sqrt(ahead**2 - (out**2).sum(axis=0) + radius**2)
        normal, ratio = -(out + run * direction) / radius, np.longdouble(before) / after
        cosine, place = (normal * direction).sum(axis=0), place + run * direction
        push = np.sqrt(1 - ratio**2 * (1 - cosine**2)) - ratio * cosine
        direction, path = ratio * direction + push * normal, path + before * run
    return np.vstack([place, direction, path])


@pytest.mark.parametrize("scale", [1e-3, 1, 2.29, 30, 100])
def test_rays_keep_their_digits_through_36_spheres_of_any_size(scale):
    gaps = scale * np.tile([*THICKNESSES[:5], 2 * THICKNESSES[5]], 6)
    curvatures, indices = 1 / (scale * np.tile(RADII, 6)), np.r_[1, np.tile(INDICES, 6)]
    lens, heights = np.zeros((37, table.INDICES + 1)), np.cumsum(gaps) - gaps
    lens[1:, table.VERTEX + 2], lens[1:, table.CURVATURE] = heights, curvatures
    lens[:, table.AXIS + 2], lens[:, table.SIDE], lens[:, table.INDICES] = 1, 1, indices
    place, direction = np.random.default_rng(0).uniform(-1, 1, (2, 3, 16)) * [[1], [1], [0]]
    place, direction = scale * place, direction + np.c_[[0, 0, 100]]
    direction /= np.linalg.norm(direction, axis=0)
    rays = rows_of(scratch())[:7, :16]
    rays[:] = np.vstack([place, direction, np.zeros(16)])
    tracing.trace(scratch(), 16, lens, 1, 36, table.INDICES)
    radii = 1 / curvatures.astype(np.longdouble)
    misses = abs(rays - traced_in_long_doubles(place, direction, heights + radii, radii, indices))
    assert misses[[0, 1, 2, 6]].max() < 2e-11 * scale
    assert misses[3:6].max() < 2e-11


def off_axis(aiming, **keys):
    optics = triplet(fields=[0, 14], aiming=aiming, frequency=20, **keys)
    optics["surfaces"][3]["decenter"] = 0.3
    found = seen(optics, {next(n for n in inputs_of(optics) if n.endswith(".y")): 1})
    return {name: value for name, value in found.items() if name != "unused"}


def inputs_of(optics):
    return tolpipe.load_study(study_of(optics)).inputs


@pytest.mark.parametrize("aiming", [False, True])
@pytest.mark.parametrize("distance", [3.84e11, 1.5e14, -1e13])
def test_the_moon_and_the_sun_are_as_good_as_infinitely_far(distance, aiming):
    far = off_axis(aiming, object=distance, field_type="angle")
    assert far == pytest.approx(off_axis(aiming), rel=1e-5, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("aiming", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_nothing_jumps_where_an_object_begins_to_be_far(sign, aiming):
    near, far = (off_axis(aiming, object=sign * d, field_type="angle") for d in (1e5, 1e5 + 1e-6))
    assert far == pytest.approx(near, rel=1e-7, abs=1e-7, nan_ok=True)  # 1e5 mm rounds to 3e-8 λ
