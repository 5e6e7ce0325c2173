"""Results in a notebook."""

from html import escape, unescape

from plotly import graph_objects

from tolpipe.report.methods import presenter_of
from tolpipe.report.page.sections import figures_by_heading
from tolpipe.report.summary import Summary, summarise
from tolpipe.results.results import Results
from tolpipe.results.selection import Where
from tolpipe.results.view import View

_LOOK = {"template": "plotly_white", "showlegend": False, "height": 380}


def view_of(results: Results) -> str:
    tables = ", ".join(f"<code>{escape(name)}</code>" for name in results.tables)
    stored = f"<p>Stored in <code>{escape(str(results.path))}</code>, with the tables {tables}.</p>"
    return f"<div>{summarise(results)._repr_html_()}{stored}</div>"


def figures_of(results: Results, where: Where) -> dict[str, graph_objects.Figure]:
    """By heading and title, such as "Distributions: gap"."""
    drawn = figures_by_heading(Summary(presenter_of(View(results, where))))
    return {
        f"{heading}: {unescape(each['layout']['title']['text'])}": graph_objects.Figure(
            [{"type": "scatter"} | trace for trace in each["data"]], _LOOK | each["layout"]
        )
        for heading, own in drawn.items()
        for each in own
    }
