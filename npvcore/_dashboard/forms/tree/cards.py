"""What the tree's editor draws: a card for each arm and branch, from top to bottom."""

from typing import Any

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.rollback import RolledBack
from npvcore._arrays import Floats
from npvcore._dashboard.state import tree_edits
from npvcore._dashboard.state.tree_edits import Place
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import boxes
from npvcore._dashboard.widgets.labels import in_labels
from npvcore._formulas.formula import Worked
from npvcore._models.tree.shape import Fault, Placed, Shape
from npvcore._reporting.style import arm_colours
from npvcore._words import exact_money, money, rounded

Card = dict[str, Any]


def places_of(shape: Shape) -> dict[str, Place]:
    """By the key of each card, which no renaming changes."""
    roots = {f"root {at}": root for at, root in enumerate(tree_edits.roots_of(shape))}
    return roots | {f"branch {at}": at for at in range(len(shape.branches))}


def faults_of(workspace: Workspace) -> list[Fault]:
    """Those of the tree's shape, or else of where its ends lead."""
    if not workspace.unfinished:
        return []
    shape = tree_edits.shape_of(workspace)
    return list(shape.faults(workspace.has_model)) or [
        Fault(
            next((shape.branches[at].to for at in shape.last if _names(one.text, shape, at)), None), one.text
        )
        for one in workspace.unfinished
    ]


def cards(workspace: Workspace, faults: list[Fault]) -> list[Card]:
    """They have no figures while anything is wrong."""
    shape, refused = tree_edits.shape_of(workspace), boxes.refusals(workspace)
    outline = shape.outline(tree_edits.roots_of(shape))
    figures = _Figures(workspace.analysis) if workspace.analysis and not refused else None
    colours, root, found = arm_colours(shape.tree.arms), -1, list[Card]()
    for one in outline:
        root += one.branch is None
        place: Place = one.node if one.branch is None else one.branch
        shown = {box: boxes.text_in(shape, place, box) for box in boxes.BOXES}
        kind = "repeat" if one.is_repeat else "chance" if shape.leaving[one.node] else "end"
        if one.branch is None:
            kind = "arm" if root < len(colours) else "stray"
        found.append(
            {
                "key": f"root {root}" if one.branch is None else f"branch {one.branch}",
                "kind": kind,
                "parent": one.parent,
                "depth": one.depth,
                "colour": colours[root] if root < len(colours) else "grey",
                "texts": {box: shown[box] for box in _boxes(workspace, shape, one, kind, shown)},
                "values": {} if one.branch is None else _values(shape, one.branch),
                "refused": {
                    box: [refusal.typed, in_labels(refusal.reason)]
                    for box in boxes.BOXES
                    if (refusal := refused.get((place, box)))
                },
                "figures": figures.of(one) if figures else [],
                "faults": [],
            }
        )
    for fault in faults:
        here = [at for at, one in enumerate(outline) if one.node == fault.node and not one.is_repeat]
        named = [at for at in here if _names(fault.text, shape, outline[at].branch)]
        if here := named or here[:1]:
            card = min((found[at] for at in here), key=lambda card: len(card["faults"]))
            card["faults"].append([fault.text, [remedy.label for remedy in fault.remedies]])
    return found


def _names(text: str, shape: Shape, branch: int | None) -> bool:
    return branch is not None and f"The branch {shape.label(branch)} " in text


def _boxes(workspace: Workspace, shape: Shape, one: Placed, kind: str, texts: dict[str, str]) -> list[str]:
    """Those that apply, and any other that is filled in."""
    if one.branch is None:
        return ["name", "cost"] if kind == "arm" and len(shape.leaving[one.node]) != 1 else ["name"]
    enters = kind == "end" and workspace.has_model
    applies = {
        "probability": len(shape.leaving[shape.branches[one.branch].origin]) > 1,
        "state": enters,
        "arm": enters and len(tree_edits.model_arms(workspace)) > 1,
    }
    return [box for box, text in texts.items() if text or applies.get(box, True)]


def _values(shape: Shape, at: int) -> dict[str, str]:
    """What the formulas give, and the rest."""
    branch = shape.branches[at]
    values: dict[str, float] = {box: value for box, value in branch if isinstance(value, Worked)}
    others = [shape.branches[one].probability for one in shape.leaving[branch.origin] if one != at]
    if branch.rest and None not in others and (rest := round(1 - sum(filter(None, others)), 12)) >= 0:
        values["probability"] = rest
    return {box: f"= {_brief(value)}" for box, value in values.items()}


def _brief(value: float, figures: int = 4) -> str:
    text = rounded(value, max(figures, len(f"{abs(value):.0f}")))
    return text.rstrip("0").rstrip(".") if "." in text else text


class _Figures:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._rolled = analysis, RolledBack.of(analysis)
        self._reached = [tree_edits.below(self._rolled.shape, [arm]) for arm in analysis.arms]

    def of(self, one: Placed) -> list[tuple[str, str]]:
        """Each with its heading."""
        rolled, at = self._rolled, one.branch
        if at is None:
            return [("Expected", self._worth(rolled.nodes[one.node][self._analysis.arms.index(one.node)]))]
        arms = [arm for arm, nodes in enumerate(self._reached) if rolled.shape.branches[at].origin in nodes]
        if rolled.shape.leaving[one.node]:
            return self._by_arm("After this", {arm: self._worth(rolled.nodes[one.node][arm]) for arm in arms})
        found = self._by_arm("Chance", {arm: f"{_brief(100 * rolled.passing[arm, at], 3)}%" for arm in arms})
        if rolled.beyond[arms, at].any():
            found += self._by_arm("After this", {arm: self._worth(rolled.beyond[arm, at]) for arm in arms})
        return found

    def _by_arm(self, heading: str, texts: dict[int, str]) -> list[tuple[str, str]]:
        if len(set(texts.values())) == 1:
            return [(heading, next(iter(texts.values())))]
        return [(f"{heading}, {self._analysis.arms[arm]}", text) for arm, text in texts.items()]

    def _worth(self, figures: Floats) -> str:
        analysis, (cost, qalys, years) = self._analysis, figures
        currency = analysis.settings.valuation.currency
        parts = [exact_money(round(cost, 2), currency) if abs(cost) < 1000 else money(cost, currency, 15)]
        if analysis.has_qalys:
            parts.append(f"{rounded(qalys, 4 if abs(qalys) >= 1 else 3)} QALYs")
        elif analysis.has_life_years:
            parts.append(f"{rounded(years, 4 if abs(years) >= 1 else 3)} life-years")
        return " · ".join(parts)
