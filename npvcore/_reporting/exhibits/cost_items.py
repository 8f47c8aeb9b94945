"""The streams as they are drawn and ranked: a line is one item, in however many states it is charged."""

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results import breakdown
from npvcore._arrays import Floats
from npvcore._reporting.style import STREAM_COLOURS, Style

MOST_ITEMS = 18
TYPED = "Typed prices"
GREY = "#A3A8B0"


def the_others(count: int) -> str:
    return f"The other {count:,} items"


class Items:
    def __init__(self, analysis: Analysis) -> None:
        names, colours = analysis.stream_names, Style(analysis).streams
        keys = [stream.item or stream for stream in names]
        firsts = [keys.index(key) for key in dict.fromkeys(keys)]
        self.of_streams = np.array([[key == keys[first] for key in keys] for first in firsts], dtype=float)
        """(items, streams): 1 where a stream is part of an item."""
        self.streams = [names[first] for first in firsts]
        """The first of each item's."""
        self.is_joined = self.of_streams.sum(axis=1) > 1
        self.labels = [
            str(stream.item) if is_joined else stream.label
            for stream, is_joined in zip(self.streams, self.is_joined, strict=True)
        ]
        self.costs = np.array([arm.estimate for arm in breakdown.streams(analysis)]) @ self.of_streams.T
        """(arms, items)."""
        self.colours = [colours[first] for first in firsts]
        in_use = np.flatnonzero(self.costs.any(axis=0))
        spare = [one for one in STREAM_COLOURS if one not in {self.colours[item] for item in in_use}]
        for nth, item in enumerate(in_use):
            if spare and self.colours[item] in {self.colours[earlier] for earlier in in_use[:nth]}:
                self.colours[item] = spare.pop()

    def to_draw(self, values: Floats, most: int = MOST_ITEMS) -> list[tuple[str, str, Floats]]:
        """The label, colour and values of each item in use, from values (·, streams).

        Where there are too many to tell apart, the smallest are drawn as one.
        """
        values = values @ self.of_streams.T
        largest = sorted(np.argsort(-np.abs(self.costs).max(axis=0), kind="stable")[:most].tolist())
        drawn = [(self.labels[item], self.colours[item], values[:, item]) for item in largest]
        drawn.append(("All else", GREY, np.delete(values, largest, axis=1).sum(axis=1)))
        return [series for series in drawn if series[2].any()]
