"""Putting charts, tables and users' text on a page."""

import html
import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from npvcore._analysis.analysis import Analysis
from npvcore._dashboard.state.amounts import value_in_words
from npvcore._dashboard.widgets.labels import in_labels
from npvcore._formulas.formula import Worked
from npvcore._reporting.chart import Chart
from npvcore._reporting.exhibits.exhibit import AnyExhibit, shown
from npvcore._reporting.html_report import table_html
from npvcore._reporting.plotly_figure import config, figure, file_stem
from npvcore._reporting.table import Table, to_csv

_JOINER = "\u2060"


def plain(text: str) -> str:
    """Markdown that reads exactly as the text does.

    Links, emoji codes and arrows are recognised even after escaping, so an invisible joiner breaks them up.
    """
    text = re.sub(r"(:(?=\S)|@(?=\w)|(?<=www)\.|[-<](?=[->=])|[>~](?==))", rf"\1{_JOINER}", text)
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", text).replace("\n", "\n\n")


def caption(text: str) -> None:
    if text:
        st.caption(plain(text))


def warnings(texts: Sequence[str]) -> None:
    if texts:
        st.warning(_as_list(texts) if len(texts) > 1 else plain(texts[0]))


def error(text: str) -> None:
    st.error(plain(in_labels(text)))


def bullets(items: Sequence[str]) -> None:
    st.markdown(_as_list(items))


def _as_list(items: Sequence[str]) -> str:
    return "\n".join(f"- {plain(text)}" for text in items)


def headline(title: str, detail: str) -> None:
    st.html(f'<div class="npv-headline"><strong>{html.escape(title)}</strong> {html.escape(detail)}</div>')


def formulas(amounts: Iterable[object]) -> None:
    """Each formula among them, with what it gives."""
    values = {one.formula.text: value_in_words(one) for one in amounts if isinstance(one, Worked)}
    items = "".join(f"<span><b>{html.escape(text)}</b> {value}</span>" for text, value in values.items())
    if items:
        st.html(f'<div class="npv-formulas">{items}</div>')


def exhibits(analysis: Analysis, *listed: AnyExhibit, height: int = 380, **options: Any) -> None:
    """Those that apply and are not empty. Charts that follow each other stand side by side."""
    waiting: list[Chart] = []
    for item in shown(analysis, *listed, **options):
        if isinstance(item, Chart):
            waiting.append(item)
            continue
        charts(waiting, height)
        waiting = []
        table(item)
    charts(waiting, height)


def chart(exhibit: Chart, height: int = 380) -> None:
    if exhibit.series:
        st.plotly_chart(figure(exhibit, height), config=config(exhibit), alt=exhibit.title)
        caption(exhibit.note)


def charts(exhibits: Sequence[Chart], height: int = 380) -> None:
    """Side by side, two to a row."""
    for cell, exhibit in zip(cells(len(exhibits), min(len(exhibits), 2) or 1), exhibits, strict=True):
        with cell:
            chart(exhibit, height)


def table(exhibit: Table) -> None:
    if not exhibit.rows():
        caption(f"{exhibit.title}: {exhibit.note or 'there is nothing to show.'}")
        return
    st.html(table_html(exhibit))
    with st.container(horizontal=True, wrap=False, horizontal_alignment="distribute"):
        st.caption(plain(exhibit.footnote))
        name = f"{file_stem(exhibit.title)}.csv"
        text = "Download this table as numbers."
        download("CSV", lambda: to_csv(exhibit.frame()), name, "text/csv", key=name, help=text)


def download(*arguments: Any, **options: Any) -> None:
    """A button whose click does not run the page again."""
    partial(st.download_button, on_click="ignore")(*arguments, **options)


def cells(count: int, per_row: int) -> list[DeltaGenerator]:
    return [cell for _ in range(0, count, per_row) for cell in st.columns(per_row)][:count]


def formula(latex: str, words: str) -> None:
    with st.expander("The formula"):
        st.latex(latex)
        st.markdown(words)
