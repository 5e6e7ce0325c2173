"""The tolerances on a part's drawing, as dimensions."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tolpipe.geometry.lens_surface import Surface
from tolpipe.geometry.poses import NOTHING, Term, Vector, apply
from tolpipe.geometry.schema import ShapeSection
from tolpipe.study.dimensions.dimension import Dimension, change_of, count_of, read_dimension
from tolpipe.study.language.expression import ZERO, Expression
from tolpipe.study.language.units import UNITS
from tolpipe.study.reader import Reader
from tolpipe.study.schema import DimensionSection, DistributionSection

_TEST_WAVELENGTH = 546.07  # nm: the green line of mercury, as in ISO 10110
_FLAT = re.compile(r"flat|plano|plane|inf(inity)?|∞", re.IGNORECASE)


@dataclass
class Tolerances:
    """Turns the values on a drawing into terms, and keeps those with a tolerance as dimensions.

    While `nominal` is set it gives the nominal values instead, so one description of the geometry
    serves both the perfect assembly and the real one.
    """

    sigmas: Expression
    moving: Collection[str]  # see `Draft`
    process: str = "machined"  # for a value that has none of its own
    nominal: bool = False
    dimensions: dict[str, Dimension] = field(default_factory=dict)

    def size(
        self,
        name: str,
        section: DimensionSection,
        reader: Reader,
        process: str = "",
        **keys: Any,
    ) -> Term:
        if "distribution" not in section.model_fields_set:
            defaults = {
                "distribution": DistributionSection.model_validate(
                    {"kind": process or self.process}
                )
            } | keys
            given = section.model_fields_set | ({"sigmas"} if section.cpk or section.cp else set())
            section = section.model_copy(
                update={k: v for k, v in defaults.items() if k not in given}
            )
        dimension = read_dimension(name, section, reader, self.sigmas)
        if count_of(section, reader) > 1:
            raise reader.error("this is one feature of one part, so it takes no count. Remove it.")
        if self.nominal:
            change = Term.named(change_of(name)) if name in self.moving else NOTHING
            return Term(dimension.size.nominal) + change
        if dimension.size.half_width == ZERO and not dimension.pricing and name not in self.moving:
            return Term(dimension.size.middle)
        self.dimensions[name] = dimension
        reader.used.update(dimension.inputs)
        return Term.named(name)

    def at_middles(self, value: Term, reader: Reader) -> float:
        """At the first sweep point, with every dimension in the middle of its zone."""
        first = reader.sweep.points([0])
        middles = {
            name: first.column(each.size.middle)
            for each in self.dimensions.values()
            for name in each.inputs
        }
        return float(first.having(middles).column(value.expression)[0])

    def zone(
        self,
        name: str,
        section: DimensionSection | None,
        reader: Reader,
        process: str = "",
        kind: str = "length",
    ) -> Vector:
        """An error that may point any way across the axis. Its tolerance is its greatest size."""
        if section is None:
            return Vector()
        reader.require_kind(
            read_dimension(name, section, reader, self.sigmas).size.half_width, kind
        )
        value = self.size(name, section.model_copy(update={"zone": "circular"}), reader, process)
        return (
            Vector(Term.named(f"{name}.x"), Term.named(f"{name}.y"))
            if value == Term.named(name)
            else Vector()
        )

    def angle(
        self, name: str, section: DimensionSection | None, reader: Reader, process: str = ""
    ) -> Vector:
        """A zone of angles. A bare number is in radians, which for a tilt is seldom meant."""
        if section:
            size = read_dimension(name, section, reader, self.sigmas).size
            message = "this is {} radians. Give its unit, as in 2 arcmin."
            reader.require(lambda radians: radians < 0.18, size.half_width, message=message)
        return self.zone(name, section, reader, process, "angle")

    def surface(
        self,
        names: tuple[str, str],
        section: ShapeSection,
        aperture: Term | None,
        facing: int,
        reader: Reader,
    ) -> Surface:
        """`names` are those of its radius and its fringes. `facing` is 1 if the glass is to its
        right, −1 if to its left, and 0 if it was not polished to a test plate."""
        conic = Term(reader.at("conic").number(section.conic))
        terms = tuple(Term(reader.at("terms", j).number(a)) for j, a in enumerate(section.terms))
        facing *= conic == NOTHING and not terms
        radius = self._radius(names[0], section.radius, facing, reader.at("radius"))
        if section.fringes is None:
            return Surface(NOTHING if radius is None else 1 / radius, conic, terms)
        own = None if self.nominal else self.dimensions.get(names[0])
        if aperture is None or (own and (own.pricing or own.size.half_width != ZERO)):
            raise reader.at("fringes").error(
                "fringes need a radius with no ± of its own, and an 'aperture'."
            )
        # A positive count is toward a hollow fit, where polishers stop: see the radius presets.
        hollow = {"shift": 0.4, "sigmas": 5} if facing else {}
        fringes = self.size(
            names[1],
            section.fringes,
            reader.at("fringes"),
            "normal" if facing else "",
            **hollow,
        )
        depth = fringes * (
            (facing or 1) * UNITS["nm"].convert(_TEST_WAVELENGTH, reader.scope.length) / 2
        )
        # ISO 10110's relation, as a change of curvature: a change of radius fails near a flat.
        curvature = NOTHING if radius is None else 1 / radius
        half = aperture * curvature / 2
        change = depth * 4 * (1 + apply("sqrt", 1 - half * half)) / (aperture * aperture)
        return Surface(curvature - change, conic, terms)

    def _radius(
        self, name: str, section: DimensionSection | None, facing: int, reader: Reader
    ) -> Term | None:
        """None for a flat."""
        if section is None or section.size == 0 or _FLAT.fullmatch(str(section.size).strip()):
            return None
        size = read_dimension(name, section, reader, self.sigmas).size
        message = "the radius {} ±{} may be 0. For a flat, write 'flat'."
        reader.require(
            lambda middle, half: abs(middle) > half, size.middle, size.half_width, message=message
        )
        sign = np.sign(reader.sweep.points([0]).column(size.nominal)[0]) * facing
        process = "convex_radius" if sign > 0 else "concave_radius" if sign < 0 else ""
        return self.size(name, section, reader, process)
