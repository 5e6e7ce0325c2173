"""An optical system as a geometry, and the quantities that it gives to formulas."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from tolpipe.base import size_caps
from tolpipe.base.errors import Place
from tolpipe.geometry.cells.cell import Cell
from tolpipe.geometry.cells.geometry import LensCells
from tolpipe.geometry.optics.prescription import prescribed
from tolpipe.geometry.optics.schema import OpticsSection, RefocusSection
from tolpipe.geometry.optics.surfaces import Layout, LayoutReader
from tolpipe.geometry.poses import NOTHING, Term, apply, term
from tolpipe.geometry.tolerances import Tolerances
from tolpipe.study.definition import Study
from tolpipe.study.dimensions.dimension import Dimension
from tolpipe.study.extensions import Draft, Geometry
from tolpipe.study.language.expression import ZERO, Expression, Name, names_in
from tolpipe.study.language.measures import parse_number
from tolpipe.study.language.units import UNITS
from tolpipe.study.reader import Reader

if TYPE_CHECKING:
    from tolpipe.models.interface import Step

_APERTURES = ("aperture", "f_number", "stop_diameter")
OF_SYSTEM = ("efl", "bfd", "focus", "focus_needed")
OF_FIELD = ("spot", "wavefront", "mtf", "boresight_x", "boresight_y")


def traced(name: str, field: int | None = None) -> str:
    """The name under which the ray trace gives a result."""
    return f"`optics {name} {field}"


@dataclass(frozen=True)
class Optics(Geometry):
    key = "optics"

    tolerances: Tolerances
    made: Layout
    nominal: Layout
    wavelengths: tuple[float, ...]  # in the study's unit
    fields: tuple[float, ...]  # in radians
    stop: int  # counted from 0
    aperture: tuple[str, Expression]  # which key gave it
    object_distance: Expression | None
    frequency: Expression | None
    afocal: bool
    refocus: str | None  # what it minimises
    focus: tuple[Term, Term, Term]  # the ends of its range, and its error
    pupil: str
    rings: int | None
    place: Place

    @property
    def dimensions(self) -> list[Dimension]:
        return list(self.tolerances.dimensions.values())

    def model(self, wanted: Collection[str], study: Study) -> "Step":
        from tolpipe.geometry.optics.model import RayTrace

        return RayTrace(self, wanted, study.inputs, study.sweep.names)

    @property
    def kinds(self) -> dict[str, str]:
        kinds = dict.fromkeys(OF_SYSTEM, "length") | {"boresight": "angle"}
        kinds["spot"] = "angle" if self.afocal else "length"
        return {
            n: kind
            for n in self.quantities
            for k, kind in kinds.items()
            if n.startswith(f"optics.{k}")
        }

    @property
    def slots(self) -> list[Term]:
        return self.slots_of(self.made, self.focus[2])

    def slots_of(self, layout: Layout, focus_error: Term = NOTHING) -> list[Term]:
        """In the order that `tracing` reads them."""
        slots = [layout.image, *self.focus[:2], focus_error]
        for each in layout.interfaces:
            slots += [
                *each.surface.vertex.terms,
                *each.surface.axis.terms,
                each.surface.curvature,
                *each.indices,
            ]
        return slots

    @cached_property
    def reads(self) -> frozenset[str]:
        shapes = (
            t for each in self.nominal.interfaces for t in (each.surface.conic, *each.surface.terms)
        )
        terms = (*self.slots, *self.slots_of(self.nominal), *shapes)
        settings = filter(None, (self.aperture[1], self.object_distance, self.frequency))
        return names_in([*(each.expression for each in terms), *settings])

    @cached_property
    def quantities(self) -> dict[str, Expression]:
        found = {name: Term.named(traced(name)) for name in OF_SYSTEM[: 4 if self.refocus else 2]}
        by_field = []
        for field in range(len(self.fields)):
            own = {
                name: Term.named(traced(name, field))
                for name in OF_FIELD
                if name != "mtf" or self.frequency
            }
            by_field.append(
                own | {"boresight": apply("hypot", own["boresight_x"], own["boresight_y"])}
            )
            found |= {f"{name}_{field + 1}": value for name, value in by_field[-1].items()}
        found |= by_field[0]
        for name, worst in (("spot", "max"), ("wavefront", "max"), ("mtf", "min")):
            if name in found and len(by_field) > 1:
                found[name] = apply(worst, *(own[name] for own in by_field))
        return {f"optics.{name}": value.expression for name, value in found.items()}


def read_optics(section: OpticsSection, draft: Draft, reader: Reader) -> Optics:
    if bool(section.surfaces) == bool(section.prescription) or (
        section.tolerances and section.surfaces
    ):
        raise reader.error(
            "give either 'surfaces', or a 'prescription' and any 'tolerances' for it."
        )
    entries = [
        (each, reader.at("surfaces", number)) for number, each in enumerate(section.surfaces)
    ]
    if section.prescription:
        section, entries = prescribed(section, _wavelengths(section, reader), reader)
    microns = _wavelengths(section, reader)
    cells, adjustable = _cells(section, draft), _adjustable(draft)
    tolerances = Tolerances(draft.sigmas, draft.moving, process="normal")
    layouts = []
    for each in (tolerances, replace(tolerances, nominal=True)):
        source = LayoutReader(microns, cells, adjustable, each)
        layouts.append(source.read(entries))
        for name, group in section.groups.items():
            layouts[-1] = source.move(layouts[-1], name, group, reader.at("groups", name))
    made, drawn = layouts
    for interface in drawn.interfaces:
        if len(interface.surface.terms) > size_caps.ASPHERIC_TERMS:
            raise interface.place.error(f"give at most {size_caps.ASPHERIC_TERMS} aspheric terms.")

    stops = [n for n, each in enumerate(drawn.interfaces, start=1) if each.stop]
    stop, *others = [section.stop] if section.stop is not None else stops or [1]
    if others or not 1 <= stop <= len(drawn.interfaces):
        raise reader.at("stop").error(
            f"make one surface, from 1 to {len(drawn.interfaces)}, the stop."
        )
    apertures = [
        (key, reader.at(key).positive(value))
        for key in _APERTURES
        if (value := getattr(section, key)) is not None
    ]
    if len(apertures) != 1:
        raise reader.error(f"give one of: {', '.join(_APERTURES)}.")
    if section.afocal and (section.refocus or section.f_number):
        raise reader.at("afocal").error(
            "with no focus there is no f-number, and nothing to refocus. Use a compensator."
        )
    return Optics(
        tolerances=tolerances,
        made=made,
        nominal=drawn,
        wavelengths=tuple(UNITS["um"].convert(each, reader.scope.length) for each in microns),
        fields=tuple(_field(each, reader.at("fields", i)) for i, each in enumerate(section.fields)),
        stop=stop - 1,
        aperture=apertures[0],
        object_distance=_object_distance(section.object, reader.at("object")),
        frequency=_frequency(section.frequency, reader.at("frequency")),
        afocal=section.afocal,
        refocus=section.refocus.minimize if section.refocus else None,
        focus=_focus(section.refocus, tolerances, reader.at("refocus")),
        pupil=section.pupil,
        rings=section.rings,
        place=reader.place,
    )


def _cells(section: OpticsSection, draft: Draft) -> Mapping[str, Cell]:
    for geometry in draft.geometries:
        if isinstance(geometry, LensCells):
            for name in sorted(geometry.places.keys() & {"optics", *section.groups}):
                raise geometry.places[name].error("this name is taken. Rename the part.")
            return geometry.cells
    return {}


def _adjustable(draft: Draft) -> dict[str, Expression]:
    """What an adjustment may use, and its nominal value."""
    file = draft.file
    given = (each for each in draft.dimensions if each.written_name in file.dimensions)
    return {
        **dict.fromkeys(file.compensators, ZERO),
        **{name: each.size.nominal for each in given for name in each.inputs},
        **{name: Name(name) for name in (*file.parameters, *file.sweep)},
    }


def _object_distance(written: float | str | None, reader: Reader) -> Expression | None:
    if written is None or str(written).strip().lower() in ("inf", "infinite", "infinity", "∞"):
        return None
    return reader.number(written)


def _frequency(written: float | str | None, reader: Reader) -> Expression | None:
    if written is None:
        return None
    reader.require_kind(frequency := reader.positive(written), "a frequency, such as 10 / 1 mm")
    return frequency


def _focus(
    section: RefocusSection | None, tolerances: Tolerances, reader: Reader
) -> tuple[Term, Term, Term]:
    if section is None:
        return NOTHING, NOTHING, NOTHING
    low, high, error = term(-1e300), term(1e300), NOTHING
    if section.range:
        low, high = (Term(reader.at("range", i).number(end)) for i, end in enumerate(section.range))
        message = "the range runs from {} to {}. Give the lower end first."
        reader.at("range").require(
            lambda a, b: a <= b, low.expression, high.expression, message=message
        )
    if section.resolution:
        error = tolerances.size(
            "optics.focus_resolution", section.resolution, reader.at("resolution")
        )
    return low, high, error


def _has_unit(written: float | str, reader: Reader) -> bool:
    with reader.parsing() as scope:
        return scope.unit_of(parse_number(written, scope)) is not None


def _wavelengths(section: OpticsSection, reader: Reader) -> list[float]:
    return [
        _wavelength(each, reader.at("wavelengths", i)) for i, each in enumerate(section.wavelengths)
    ]


def _wavelength(written: float | str, reader: Reader) -> float:
    """In µm."""
    value = reader.fixed(written)
    if _has_unit(written, reader):
        value /= float(UNITS["um"].factor(reader.scope.length))
    if not 0.1 <= value <= 30:
        raise reader.error(f"this is {value:g} µm. Give it like 0.55, or 550 nm.")
    return value


def _field(written: float | str, reader: Reader) -> float:
    reader.require_kind(reader.number(written), "angle")
    angle = (
        reader.fixed(written) if _has_unit(written, reader) else math.radians(reader.fixed(written))
    )
    if not abs(angle) < math.radians(89):
        raise reader.error(f"this is {math.degrees(angle):g}°, but a field must be under 89°.")
    return angle
