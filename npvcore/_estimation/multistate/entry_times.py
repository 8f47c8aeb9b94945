"""Costs that depend on when a state was entered, as in section 3.4 of Gardiner, Liu and Luo.

Such a cost needs E[φ(time of entry); in the state now], with φ(u) = exp(γu) on the log link and u on the
identity link. That is a *shadow* row of the product integral: each entry into the state adds its probability
times φ to it, and it drains as the state does. A state that no arrow leads to, being entered at 0, has none.
"""

from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats, Ints, expand
from npvcore._core.diagram import Diagram
from npvcore._estimation.costs.fit import CostFit
from npvcore._estimation.multistate.product_integral import Jumps, Network


class Shadows:
    """The network with its shadows, if ``wanted``: one for each stream of cost whose state can be entered."""

    def __init__(self, diagram: Diagram, wanted: bool) -> None:
        states, arrows = len(diagram.states), len(diagram.arrows)
        has_entry = wanted & diagram.is_living & np.isin(np.arange(states), diagram.targets)
        self.of_states, self.of_arrows = np.flatnonzero(has_entry), np.flatnonzero(has_entry[diagram.sources])
        """The streams that have a shadow."""
        shadowed = np.append(self.of_states, diagram.sources[self.of_arrows])
        self._rows = states + np.arange(len(shadowed))
        sink = states + len(shadowed)
        self.state = np.concatenate([np.arange(states), shadowed, shadowed[:1]])
        """Of each row. The last takes what drains from the shadows, and is never charged."""
        drained, outgoing = np.nonzero(shadowed[:, None] == diagram.sources)
        self._filled, incoming = np.nonzero(shadowed[:, None] == diagram.targets)
        self.arrow = np.concatenate([np.arange(arrows), outgoing, incoming])
        """Of each edge."""
        self.network = Network(
            len(self.state),
            np.concatenate([diagram.sources, self._rows[drained], diagram.sources[incoming]]),
            np.concatenate([diagram.targets, np.full(len(drained), sink), self._rows[self._filled]]),
            np.arange(len(self.arrow)) >= arrows + len(drained),
        )
        self.stay_rows = self._rows[: len(self.of_states)]
        own_arrow = np.append(np.full(len(self.of_states), -1), self.of_arrows)[drained] == outgoing
        self.transition_edges = arrows + np.flatnonzero(own_arrow)
        """The rows and the edges that the streams ``of_states`` and ``of_arrows`` are charged on."""

    def __bool__(self) -> bool:
        return len(self._rows) > 0

    def jumps(self, jumps: Jumps, times: Floats, fits: tuple[CostFit, CostFit]) -> tuple[Jumps, Ints]:
        """Each jump once for every edge of its arrow, and which jump each of those is."""
        if not self:
            return jumps, np.arange(len(jumps))
        order, count = np.argsort(self.arrow, kind="stable"), np.bincount(self.arrow)
        origin, place = expand((np.cumsum(count) - count)[jumps.edge], count[jumps.edge])
        every = replace(jumps.take(origin), edge=order[place])
        copies = self.network.copies[every.edge]
        shadow = self.network.targets[every.edge[copies]] - self._rows[0]
        every.gain[copies] = self._phi(shadow, times[every.tick[copies]], fits)
        return every, origin

    def entering(self, time: float, fits: tuple[CostFit, CostFit]) -> Floats:
        """Shape (rows, states): what each row holds for a unit of probability that enters a state then."""
        states = self.network.rows - len(self._rows) - bool(self)
        result = np.eye(self.network.rows, states)
        if self:
            shadow = np.arange(len(self._rows))
            result[self._rows, self.state[self._rows]] = self._phi(shadow, np.full(len(shadow), time), fits)
        return result

    def by_entry_term(self, growth_of_gain: Floats) -> list[Floats]:
        """On the log link: derivatives by the γ of the streams ``of_states``, and of those ``of_arrows``."""
        by_shadow = growth_of_gain[:, self.network.copies] @ (
            self._filled[:, None] == np.arange(len(self._rows))
        )
        return np.split(by_shadow, [len(self.of_states)], axis=1)

    def _phi(self, shadow: Ints, time: Floats, fits: tuple[CostFit, CostFit]) -> Floats:
        sojourn, transition = fits
        gamma = np.append(sojourn.by_stream[self.of_states, 2], transition.by_stream[self.of_arrows, 2])
        is_log = np.where(shadow < len(self.of_states), sojourn.log_link, transition.log_link)
        return np.where(is_log, np.exp(np.minimum(gamma[shadow] * time * is_log, 50)), time)
