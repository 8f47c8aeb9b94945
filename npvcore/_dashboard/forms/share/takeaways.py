"""Reports, the project file, and the code that repeats the analysis."""

from functools import partial

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.projects import project
from npvcore._dashboard.frame import safekeeping
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show
from npvcore._reporting import formats
from npvcore._reporting.methods import CHEERS, assumptions, methods_paragraph
from npvcore._reporting.plotly_figure import file_stem
from npvcore._settings.parsing import to_toml

_LIVE = "Live workbook"
_REPORTS = {
    "For those who decide": (
        (".pptx", True, "Short deck", "At most ten slides, ready to present."),
        (".html", True, "Two-page brief", "The same, to print or send. A large tree adds a page."),
    ),
    "For those who check": (
        (".html", False, "Web page", "One file that works offline and prints well."),
        (".xlsx", False, "Excel workbook", "Every table as numbers, and the charts."),
        (".xlsx", False, _LIVE, "Formulas that follow a changed price or rate."),
        (".pptx", False, "PowerPoint deck", "The tables and charts, to edit."),
    ),
}
_PYTHON = """\
import npvcore

results = npvcore.run("analysis.toml")  # with the data in the same folder
print(results)
results.write_report("report.html")
"""


def reports(workspace: Workspace, analysis: Analysis) -> None:
    stem = file_stem(workspace.study_name)
    for heading, offers in _REPORTS.items():
        st.markdown(f"**{heading}**")
        for column, (ending, is_brief, name, text) in zip(st.columns(len(offers)), offers, strict=True):
            with column.container(border=True, gap="xsmall"):
                show.download(
                    name,
                    partial(_report, workspace, analysis, ending, is_brief, name == _LIVE),
                    f"{stem}{'-brief' * is_brief}{'-live' * (name == _LIVE)}{ending}",
                    formats.MEDIA_TYPES[ending],
                    type="primary" if is_brief else "secondary",
                    width="stretch",
                )
                st.caption(text)
    st.caption("No report holds patients' rows. To save a single chart, point at it and click the camera.")
    with st.expander("The title, and what the data cannot tell"):
        st.caption(
            "CHEERS 2022, the checklist for reporting health economic evaluations, asks for these. The full "
            "reports say “not stated” for any left blank."
        )
        fields = {
            "title": ("Title", "What is compared, and in whom?"),
            "data_note": ("About the data", "Their source; say so if they are simulated."),
        } | CHEERS
        if workspace.settings.valuation.price_year and not workspace.settings.report.price_year:
            del fields["price_year"]
        cells = show.cells(len(fields), 2)
        for cell, (key, (label, question)) in zip(cells, fields.items(), strict=False):
            with cell:
                controls.section("report").ask(st.text_input, key, label, placeholder=question)
    with st.expander("The methods paragraph and the assumptions"):
        st.markdown(show.plain(methods_paragraph(analysis)))
        show.bullets(assumptions(analysis))


def save_project(workspace: Workspace) -> None:
    with_data = bool(workspace.cohort) and controls.view(
        st.checkbox,
        "Include the patient data",
        "with data",
        True,
        help="Without them, the project asks for the files when it is opened.",
    )
    safekeeping.save_button(workspace, "Save the project", with_data, type="primary")
    st.caption(
        "One file with the diagram, the prices and every setting."
        + " It holds patient data, so keep it as you keep those." * with_data
    )
    if workspace.shelf.curves_aside(workspace.settings):
        st.caption("It does not hold the lifetime settings set aside. To keep those, extrapolate first.")
    safekeeping.copy_choice()
    if workspace.unfitting:
        st.warning(
            "The project keeps the earlier diagram, because the one on the Diagram page does not fit the "
            "data."
        )


def code(workspace: Workspace, analysis: Analysis) -> None:
    study = workspace.study
    assert study is not None
    text = to_toml(project.with_file_names(analysis.settings_as_given, study))
    st.markdown("Put the analysis file beside the data. Then run `npvcore run analysis.toml`, or in Python:")
    st.code(_PYTHON, "python")
    with st.container(horizontal=True):
        show.download("Download the analysis file", text, "analysis.toml", "application/toml")
        files = {"histories": study.data, "bills": study.ledger, "scores": study.scores}
        named = {kind: (file.name, file) for kind, file in files.items() if file and study.has_patients}
        for name in set(project.named_tables(analysis.settings)) & set(study.own_tables):
            kind = "value set" if name in project.named_value_sets(analysis.settings) else "life table"
            named[f"{kind} {project.base_name(name)}"] = name, study.own_tables[name]
        for kind, (name, file) in sorted(named.items()):
            show.download(
                show.plain(f"Download the {kind}"), partial(bytes, file.content), project.base_name(name)
            )
    st.code(text, "toml", wrap_lines=True)


def _report(workspace: Workspace, shown: Analysis, ending: str, is_brief: bool, is_live: bool) -> bytes:
    """The latest analysis, since the click may also have committed a field that was being typed in."""
    return formats.render(workspace.analysis or shown, ending, is_brief, is_live)
