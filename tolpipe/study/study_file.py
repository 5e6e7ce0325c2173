"""The top level of a study file, but for the sections of geometries and methods."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from tolpipe.study.schema import (
    AxisSection,
    CompensatorSection,
    Lowered,
    OutputSection,
    Scalar,
    Section,
    Sized,
    Text,
    shorthand,
)

# For editors. The loader has put a table's rows in place of its path before the keys are checked.
_OR_A_FILE = BeforeValidator(lambda value: value, json_schema_input_type=str | dict[str, Sized])


class StudyFile(Section):
    name: Text | None = None
    description: Text = ""
    unit: Text = "mm"
    """Lengths that carry a unit are converted to this one."""
    sigmas: Scalar = 3
    """How many σ a ± means for a normal process, and for RSS limits."""
    trials: Scalar = 1_000_000
    """Assemblies to simulate at each sweep point."""
    precision: Scalar | None = None
    """Stop a point early, once the 95% interval of its assemblies' yield is this narrow."""
    keep_trials: Scalar = 0
    """How many single trials to store at each sweep point: a number, or all."""
    sampling: Annotated[Literal["random", "sobol"], Lowered] = "random"
    """Scrambled Sobol points need fewer trials for the same error."""
    contributors: Annotated[Literal["linear", "sobol"], Lowered] = "linear"
    """Sobol's indices add to the linear shares, for models where those mislead."""
    extremes: bool | None = None
    """Search for the true worst case of each output. By default, where it is in doubt."""
    seed: Scalar = 0
    parameters: dict[str, Scalar] = {}
    """Named numbers. Any number in the study may be a formula of these."""
    dimensions: Annotated[dict[str, Sized], _OR_A_FILE] = {}
    """By name, or the path of a .csv, .tsv, .xlsx, .xls or .ods table."""
    sheet: Text | None = None
    """The sheet of that workbook."""
    columns: dict[str, Text | list[Text]] = {}
    """The headings of that table's columns, by role, such as nominal: Mean."""
    outputs: dict[str, Annotated[OutputSection, shorthand("formula", Scalar, OutputSection)]]
    sweep: dict[str, Annotated[AxisSection, shorthand("values", list[Scalar], AxisSection)]] = {}
    """Values to try for each parameter. The study runs on the full grid."""
    mrss_factor: Scalar | None = None
    """A fixed factor for the modified RSS, such as 1.5."""
    correlations: list[tuple[Text, Text, Scalar]] = []
    """Entries of the form [a, b, 0.8]."""
    compensators: dict[str, CompensatorSection] = {}
    """Adjustments made in each assembly. Formulas use their settings by name."""
    model: Text | None = None
    """FILE.py:FUNCTION, a vectorised Python function whose results are names for formulas."""
