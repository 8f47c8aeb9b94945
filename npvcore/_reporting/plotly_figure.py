"""Drawing a chart with Plotly. Users' text is escaped here, since Plotly reads some tags as markup."""

import html
import textwrap
from typing import Any

import numpy as np
import plotly.graph_objects as go

from npvcore._arrays import Floats
from npvcore._reporting.chart import GREY, Axis, Chart, Rule, Series

Spec = dict[str, Any]


def config(chart: Chart) -> Spec:
    """A button that saves the chart as an image, and none that sends it anywhere."""
    return {
        "displaylogo": False,
        "showSendToCloud": False,
        "responsive": True,
        # As a locale's currency, the sign stands after a minus rather than before it.
        "locale": "npv",
        "locales": {"npv": {"format": {"currency": [_text(chart.x.prefix or chart.y.prefix), ""]}}},
        "modeBarButtons": [["toImage", "resetScale2d"]],
        "toImageButtonOptions": {"filename": file_stem(chart.title), "scale": 3},
    }


def file_stem(title: str) -> str:
    return "-".join("".join(c if c.isalnum() else " " for c in title.lower()).split())[:80] or "npvcore"


def figure(chart: Chart, height: int = 380) -> go.Figure:
    named = [series for series in chart.series if series.in_legend]
    title = _text(chart.title, wrap=52)
    layout: Spec = {
        "title": {
            "text": title,
            "font": {"size": 15, "weight": "bold"},
            "x": 0,
            "xref": "container",
            "pad": {"l": 4},
        },
        "height": height,
        "margin": {"l": 10, "r": 24, "t": 46 + 20 * title.count("<br>"), "b": 10},
        "xaxis": _axis(chart.x),
        "yaxis": _axis(chart.y),
        "showlegend": len(named) > 1,
        "legend": {
            "orientation": "h",
            "yref": "container",
            "y": 0,
            "yanchor": "bottom",
            "x": 0,
            "xref": "container",
            "traceorder": "normal",
        },
        "barmode": "relative" if chart.stacked else "overlay",
        "shapes": [_shape(rule) for rule in chart.rules],
        "annotations": [
            *(_annotation(rule) for rule in chart.rules if rule.label),
            *(_tag(series) for series in chart.series if series.style == "labelled"),
        ],
        "hoverlabel": {"namelength": -1},
    }
    if chart.x.is_hidden:
        layout["hovermode"] = False
    if chart.categories:
        rows = len(chart.categories)
        ticks = [_text(name, wrap=30 if chart.stacked else 42) for name in chart.categories]
        layout["yaxis"] |= {
            "tickvals": list(range(rows)),
            "ticktext": ticks,
            "range": [rows - 0.5, -0.5],
            "showgrid": False,
            "zeroline": False,
        }
        layout["xaxis"]["showgrid"] = True
        lines = max(tick.count("<br>") for tick in ticks) + 1
        dodged = sum(series.style == "points" for series in chart.series)
        key = 20 * len(named) if chart.stacked else 0  # On a phone, each entry has a line of its own.
        layout["height"] = max(height, 150 + min(key, 200) + rows * max(24, 17 * lines, 12 * dodged))
    traces = [trace for index in range(len(chart.series)) for trace in _traces(chart, index)]
    # Plotly's own checks would take most of a page's time; the tests run them instead.
    return go.Figure({"data": traces, "layout": layout | {"template": {}}}, _validate=False)


def compact_figure(chart: Chart, height: int) -> Spec:
    """With no title, for a page that has its own."""
    spec: Spec = figure(chart).to_dict()
    layout = spec["layout"]
    layout |= {"title": {}, "height": height, "margin": {"l": 4, "r": 10, "t": 18, "b": 4}}
    layout["legend"] |= {"font": {"size": 9}, "tracegroupgap": 0}
    if sum(line.in_legend for line in chart.series) > 3:
        layout["legend"] |= {"entrywidthmode": "fraction", "entrywidth": 0.48}
    for axis in ("xaxis", "yaxis"):
        layout[axis]["title"] |= {"standoff": 4, "font": {"size": 10}}
    if chart.categories:
        has_two_lines = height - 50 > 26 * len(chart.categories)
        wrap, longest = (36, 68) if has_two_lines else (None, 56)
        ticks = [_text(_cut(name, longest), wrap) for name in chart.categories]
        layout["yaxis"] |= {"ticktext": ticks, "tickfont": {"size": 9}}
    return spec


def _traces(chart: Chart, index: int) -> list[Spec]:
    series = chart.series[index]
    common: Spec = {"name": _text(series.name), "showlegend": series.in_legend, "legendgroup": series.colour}
    if chart.categories:
        return [common | _by_category(chart, series, index)]
    if series.style == "tiles":
        return [common | _tiles(chart, series)]
    trace: Spec = common | {"type": "scatter", "x": _values(series.x), "y": _values(series.y)}
    if series.is_dots:
        cloud = series.style == "cloud"
        marker: Spec = {"color": series.colour, "size": 4 if cloud else 11, "opacity": 0.28 if cloud else 1}
        trace |= {"mode": "markers", "marker": marker} | ({"hoverinfo": "skip"} if cloud else {})
        if series.style == "labelled":
            marker["line"] = {"color": "white", "width": 2}
        return [trace]
    shape = "hv" if series.style in ("step", "steps") else "linear"
    width = {"area": 0.5, "steps": 0.5, "thin": 1.5, "bold": 4, "thick": 8, "dashed": 1.5}.get(
        series.style, 2.5
    )
    dash = "dash" if series.style == "dashed" else "solid"
    trace |= {"mode": "lines", "line": {"color": series.colour, "shape": shape, "width": width, "dash": dash}}
    if series.is_area:
        income = series.y is not None and np.nansum(series.y) < 0
        trace |= {
            "stackgroup": "below" if income else "above",
            "fillcolor": _translucent(series.colour, 0.85),
        }
    if series.lower is None or series.upper is None or np.isnan(series.lower).all():
        return [trace]
    known = ~np.isnan(series.lower)
    edge = trace | {
        "x": _values(series.x[known]),
        "line": {"width": 0, "shape": shape},
        "showlegend": False,
        "hoverinfo": "skip",
    }
    band = {
        "y": _values(series.upper[known]),
        "fill": "tonexty",
        "fillcolor": _translucent(series.colour, 0.17),
    }
    return [edge | {"y": _values(series.lower[known])}, edge | band, trace]


def _tiles(chart: Chart, series: Series) -> Spec:
    """A heat map of one colour, which is clear in the cells of the other series."""
    every = [one for one in chart.series if one.style == "tiles"]
    across = np.unique(np.hstack([one.x for one in every]))
    up = np.unique(np.hstack([np.asarray(one.y) for one in every]))
    cells = np.full((len(up), len(across)), np.nan)
    cells[up.searchsorted(np.asarray(series.y)), across.searchsorted(series.x)] = 1
    return {
        "type": "heatmap",
        "x": _values(across),
        "y": _values(up),
        "z": list(map(_values, cells)),
        "colorscale": [[0, series.colour], [1, series.colour]],
        "opacity": 0.75,
        "showscale": False,
        "hoverongaps": False,
        "hoverinfo": "x+y+name",
    }


def _by_category(chart: Chart, series: Series, index: int) -> Spec:
    rows = np.arange(len(chart.categories), dtype=float)
    trace: Spec = {"marker": {"color": series.colour}, "hoverinfo": "x+name"}
    if series.lower is not None and series.upper is not None:
        colour = series.colour if series.style == "points" else GREY
        plus, minus = map(_values, series.errors)
        trace["error_x"] = {"type": "data", "array": plus, "arrayminus": minus, "color": colour, "width": 3}
    if series.style == "gap":
        trace = {"marker": {"opacity": 0}, "hoverinfo": "skip"}
    if series.style in ("bars", "gap"):
        start = {"base": chart.base} if chart.base else {}
        bars = {"y": _values(rows), "x": _values(series.x - chart.base), "width": 0.62}
        return trace | start | {"type": "bar", "orientation": "h", **bars}
    if chart.is_side_by_side:
        rows += 0.7 * ((index + 0.5) / len(chart.series) - 0.5)
    trace["marker"]["size"] = 9
    return trace | {"type": "scatter", "mode": "markers", "y": _values(rows), "x": _values(series.x)}


def _axis(axis: Axis) -> Spec:
    spec: Spec = {
        "title": {"text": _text(axis.title, wrap=48), "standoff": 12},
        "automargin": True,
        "zeroline": False,
    }
    spec["exponentformat"] = "none"
    if axis.prefix:
        spec |= {"hoverformat": "$,.0f", "tickformat": "$,~r"}
    if axis.is_percent:
        spec |= {"tickformat": ".1~%", "hoverformat": ".1%"}
    if axis.is_log:
        spec |= {"type": "log", "tickvals": [0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 4, 10, 30, 100]}
    if axis.is_hidden:
        spec |= {"visible": False, "fixedrange": True}
    if axis.range:
        spec["range"] = [float(end) for end in axis.range]
    return spec | ({"rangemode": "tozero"} if axis.from_zero else {})


def _shape(rule: Rule) -> Spec:
    axis, other = ("x", "y") if rule.axis == "x" else ("y", "x")
    line = {"color": GREY, "width": 1.2, "dash": "dot" if rule.label else "solid"}
    ends = {f"{axis}0": float(rule.at), f"{axis}1": float(rule.at), f"{other}0": 0, f"{other}1": 1}
    return {"type": "line", f"{other}ref": "paper", "line": line} | ends


def _annotation(rule: Rule) -> Spec:
    place = (
        {"x": float(rule.at), "yref": "paper", "y": 1}
        if rule.axis == "x"
        else {"y": float(rule.at), "xref": "paper", "x": 1}
    )
    return place | {"text": _text(rule.label), "showarrow": False, "yanchor": "bottom", "font": {"size": 11}}


def _tag(series: Series) -> Spec:
    """A point's name on its own colour, which reads over a cloud in either theme."""
    place: Spec = {"x": _values(series.x)[0], "y": _values(series.y)[0]}
    place |= {"yanchor": "top", "yshift": -8} if series.label_below else {"yanchor": "bottom", "yshift": 8}
    look = {"showarrow": False, "bgcolor": series.colour, "font": {"color": "white", "size": 12}}
    return place | look | {"text": _text(series.name)}


def _cut(text: str, longest: int) -> str:
    """In the middle, since a label ends with its figures."""
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"


def _text(text: str, wrap: int | None = None) -> str:
    lines = textwrap.wrap(text, wrap, break_on_hyphens=False) if wrap else [text]
    return "<br>".join(html.escape(line, quote=False) for line in lines)


def _values(values: Floats | None) -> list[float | None]:
    return [None if value != value else value for value in np.asarray(values, dtype=float).tolist()]


def _translucent(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"
