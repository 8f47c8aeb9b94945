"""The diagram of states that are seen at visits, which show where patients were, but not their paths."""

import re
from itertools import pairwise, permutations

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._core.diagram import Diagram, arrow_label, complete
from npvcore._core.states import names_death
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, Remedy, listing

_MOST_TO_ORDER = 7
_GRADES = {
    r"very severe|critical": 4.0,
    r"moderate\w*\W+(to )?severe": 2.5,
    r"very mild|minimal": 0.5,
    r"^(no|none|normal|well|healthy|clear)\b": 0.0,
    r"\b(mild|low|early)\b": 1.0,
    r"\b(moderate|medium|intermediate)\b": 2.0,
    r"\b(severe|high|advanced)\b": 3.0,
    r"end.?stage|\bes[rk]d\b": np.inf,
}
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi")


def diagram_of(source: Source, before: Ints, after: Ints) -> tuple[Diagram, Ints]:
    """From the last known state before each later row, and that row's own or -1. Also each state's number.

    Arrows that are left to the data join neighbouring states, and lead from each to every absorbing one.
    """
    settings, names = source.settings.diagram, source.states
    count, is_known = len(names), after >= 0
    seen = np.bincount(before[is_known] * count + after[is_known], minlength=count**2).reshape(count, -1)
    is_lived = seen.sum(axis=1) > 0
    is_living = np.array([not names_death(name) for name in names]) & (is_lived | ~seen.any(axis=0))
    if settings.absorbing is not None:
        is_living = ~np.isin(names, settings.absorbing)
    order, states = np.arange(count), names
    if settings.states is None:
        spelling = {name.casefold(): name for arrow in settings.transitions or () for name in arrow}
        names = [spelling.pop(name.casefold(), name) for name in names]
        order = _in_order(names, seen.astype(float), is_living)
        states = [names[state] for state in order] + list(spelling.values())
    is_seen = (seen + seen.T).sum(axis=0) > 0
    living, final = (order[mask[order] & is_seen[order]] for mask in (is_living, ~is_living))
    arrows = [(a, b) for a in living for b in final]
    for place, (a, b) in enumerate(pairwise(living), 1):
        sides = living[:place], living[place:]
        arrows += [(a, b)] * bool(seen[np.ix_(*sides)].any()) + [(b, a)] * bool(seen.T[np.ix_(*sides)].any())
    lived_in = [name for name, lives in zip(names, is_living, strict=True) if lives]
    diagram = complete(settings, states, [(names[a], names[b]) for a, b in arrows], lived_in)
    if settings.transitions is None:
        pairs = {(names[a], names[b]) for a, b in np.argwhere(seen) if a != b and is_living[a]}
        _ask(source, diagram, sorted(pairs - set(diagram.arrows)))
    return diagram, np.array([*map(states.index, names), -1])


def _in_order(names: list[str], seen: Floats, is_living: Mask) -> Ints:
    """Numbers and grades in their own. Else the living so that patients move least far, and mostly on."""
    if all(name.isdecimal() for name in names):
        return np.argsort(list(map(int, names)))
    living, final = np.flatnonzero(is_living), np.flatnonzero(~is_living)
    grades = [grade_of(names[state]) for state in living]
    if len(set(grades) - {None}) == len(living):
        return np.append(living[np.argsort(np.array(grades))], final)
    ending = seen[:, final].sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
    living = living[np.argsort(ending[living], kind="stable")]
    if 1 < len(living) <= _MOST_TO_ORDER:
        orders, places = np.array(list(permutations(living))), np.arange(len(living))
        moves = seen[orders[:, :, None], orders[:, None]] * (places - places[:, None])
        best = np.lexsort((-moves.sum(axis=(1, 2)), -ending[orders] @ places, np.abs(moves).sum(axis=(1, 2))))
        living = orders[best[0]]
    return np.append(living, final)


def grade_of(name: str) -> float | None:
    """The place that a name gives a state on its scale.

    >>> [grade_of(name) for name in ("CKD 3b", "Stage IIIA", "NYHA IV", "Very severe", "Relapse")]
    [3.02, 3.01, 4.0, 4.0, None]
    """
    name = name.casefold().replace("_", " ")
    if found := re.search(rf"(\d+(?:\.\d+)?|\b(?:{'|'.join(_ROMAN)}))([a-d]?)\b", name):
        number = _ROMAN.index(found[1]) + 1 if found[1] in _ROMAN else float(found[1])
        return number + " abcd".index(found[2] or " ") / 100
    return next((grade for words, grade in _GRADES.items() if re.search(words, name)), None)


def _ask(source: Source, diagram: Diagram, skips: list[tuple[str, str]]) -> None:
    if len(diagram.living) < 2:
        return
    chain = diagram.living[0]
    for a, b in pairwise(diagram.living):
        chain += (", ", " → ", " ← ", " ↔ ")[((a, b) in diagram.arrows) + 2 * ((b, a) in diagram.arrows)] + b
    ends = f", and from each to {listing(diagram.final)}" * bool(diagram.final)
    text = (
        "A patient can move more than once between two visits, so the file cannot show which transitions "
        f"are direct. These are proposed: {chain}{ends}."
    )
    remedies = [Remedy.setting("Keep these arrows", "diagram.transitions", diagram.arrows)]
    if skips:
        text += (
            f" Some patients went {listing(arrow_label(*pair) for pair in skips)} from one visit to the "
            "next. That needs no arrow, since they can have passed through the states between."
        )
        label = "They can also go there directly"
        remedies.append(Remedy.setting(label, "diagram.transitions", [*diagram.arrows, *skips]))
    source.warn(
        Finding(f"{text} Are these the right arrows?", tuple(remedies), "diagram.transitions", "question")
    )
