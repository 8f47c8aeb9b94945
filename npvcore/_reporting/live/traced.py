"""Whom a trace follows."""

from typing import NamedTuple

from npvcore._analysis.analysis import Analysis


class Traced(NamedTuple):
    """An arm of the model, from the state that a tree leads into; or with none, from its own start."""

    arm: int
    state: int | None
    name: str


def traced(analysis: Analysis) -> list[Traced]:
    """One for each trace. An absorbing state needs none, since nothing accrues there."""
    arms, diagram = analysis.model_arms, analysis.diagram
    if analysis.tree is None:
        return [Traced(arm, None, name) for arm, name in enumerate(arms)]
    return [
        Traced(arm, state, f"{arms[arm]}, from {diagram.states[state]}")
        for arm, state in sorted(analysis.tree.ends.pairs)
        if state is not None and diagram.is_living[state]
    ]
