"""The keys of `sweep` and `sample`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from tolpipe.study.schema import Lowered, Scalar, Section


class AxisSection(Section):
    values: list[Scalar] | None = None
    start: Scalar | None = Field(None, alias="from")
    stop: Scalar | None = Field(None, alias="to")
    count: Scalar | None = None
    step: Scalar | None = None
    scale: Annotated[Literal["linear", "log"], Lowered] = "linear"


class RangeSection(Section):
    start: Scalar = Field(alias="from")
    stop: Scalar = Field(alias="to")
    scale: Annotated[Literal["linear", "log"], Lowered] = "linear"


def _ends(written: Any) -> Any:
    if isinstance(written, list) and len(written) != 2:
        raise ValueError("a range has two ends, like [0.05, 0.3]. Put single values under 'sweep'.")
    return dict(zip(("from", "to"), written, strict=True)) if isinstance(written, list) else written


_Range = Annotated[
    RangeSection,
    BeforeValidator(_ends, json_schema_input_type=tuple[Scalar, Scalar] | RangeSection),
]
_Spread = BeforeValidator(lambda name: "latin_hypercube" if name in ("lhs", "latin") else name)


class SampleSection(Section):
    count: Scalar
    ranges: dict[str, _Range]
    """For each parameter: [from, to], or those keys and a scale."""
    method: Annotated[Literal["latin_hypercube", "sobol"], _Spread, Lowered] = "latin_hypercube"
    seed: int = Field(0, ge=0)
    """Of the places of its points, apart from the seed of the trials."""
