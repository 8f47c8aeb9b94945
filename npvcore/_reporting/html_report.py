"""The report as one HTML file, which needs no network."""

from functools import cache
from importlib.resources import files

import jinja2
import plotly.offline

from npvcore._reporting import drawing
from npvcore._reporting.document import Document
from npvcore._reporting.plotly_figure import config, figure
from npvcore._reporting.table import Table


def html_report(document: Document) -> bytes:
    charts = [chart for section in document.sections for chart in section.charts]
    figures = [figure(chart, height=360).to_dict() | {"config": config(chart)} for chart in charts]
    return (
        _template("report.html")
        .render(
            document=document,
            diagram=drawing.svg(document.diagram, document.places, document.moves),
            figures=figures,
            plotly=plotly.offline.get_plotlyjs(),
            table_html=table_html,
        )
        .encode()
    )


def table_html(table: Table) -> str:
    """A table as escaped HTML, for the report and for the pages."""
    return _template("table.html").render(table=table)


@cache
def _template(name: str) -> jinja2.Template:
    source = files(__package__).joinpath(name).read_text(encoding="utf-8")
    return jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)
