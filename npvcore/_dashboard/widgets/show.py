"""Putting charts, tables and users' text on a page."""

import html
import re
from collections.abc import Sequence

import streamlit as st

from npvcore._reporting.chart import Chart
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
    st.error(plain(text))


def bullets(items: Sequence[str]) -> None:
    st.markdown(_as_list(items))


def _as_list(items: Sequence[str]) -> str:
    return "\n".join(f"- {plain(text)}" for text in items)


def headline(title: str, detail: str) -> None:
    st.html(f'<div class="npv-headline"><strong>{html.escape(title)}</strong> {html.escape(detail)}</div>')


def chart(exhibit: Chart, height: int = 380) -> None:
    if exhibit.series:
        st.plotly_chart(figure(exhibit, height), config=config(exhibit), alt=exhibit.title)
        caption(exhibit.note)


def charts(exhibits: Sequence[Chart], height: int = 380) -> None:
    """Side by side, two to a row."""
    for first in range(0, len(exhibits), 2):
        for column, exhibit in zip(
            st.columns(min(len(exhibits), 2)), exhibits[first : first + 2], strict=False
        ):
            with column:
                chart(exhibit, height)


def table(exhibit: Table) -> None:
    if not exhibit.rows():
        caption(f"{exhibit.title}: {exhibit.note or 'there is nothing to show.'}")
        return
    st.html(table_html(exhibit))
    with st.container(horizontal=True, wrap=False, horizontal_alignment="distribute"):
        st.caption(plain(exhibit.footnote))
        name = f"{file_stem(exhibit.title)}.csv"
        st.download_button(
            "CSV",
            lambda: to_csv(exhibit.frame()),
            name,
            "text/csv",
            key=name,
            on_click="ignore",
            help="Download this table as numbers.",
        )


def formula(latex: str, words: str) -> None:
    with st.expander("The formula"):
        st.latex(latex)
        st.markdown(words)
