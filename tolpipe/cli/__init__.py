"""The `tolpipe` command. Commands import their work late, so that `--help` is instant."""

import atexit
import gc

import click

from tolpipe._version import __version__
from tolpipe.cli import examples, results, stores, studies
from tolpipe.cli.shared import Commands


@click.group(
    cls=Commands,
    commands=[
        studies.run,
        studies.check,
        stores.status,
        stores.reduce,
        results.summary,
        results.report,
        results.compare,
        results.replay,
        results.export,
        examples.example,
        studies.schema,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Start with 'tolpipe example gap', then 'tolpipe run gap.yaml'.",
)
@click.version_option(__version__, prog_name="tolpipe")
def main() -> None:
    """Tolerance studies: simulate assemblies, find their yield, and the cheapest tolerances."""
    # Searching the libraries for garbage, as they load and again at exit, would take a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
