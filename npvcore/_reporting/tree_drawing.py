"""A decision tree from left to right, in as many parts as keep its text legible. Lengths are in points."""

import html
import textwrap
import unicodedata
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal, NamedTuple

from npvcore._analysis.results.rollback import RolledBack
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._arrays import Floats
from npvcore._reporting.drawing import Point
from npvcore._reporting.exhibits.decision import best_title
from npvcore._reporting.exhibits.tree import (
    EFFECTS,
    amount,
    effect_format,
    effect_of,
    entered,
    in_percent,
    on_the_figures,
)
from npvcore._words import in_a_row, in_digits, period_in_words

SIZE, LINE, RADIUS = 11, 13, 5
Kind = Literal["decision", "chance", "end", "elsewhere"]
Role = Literal["name", "best", "typed", "worth"]
INKS: dict[Role, str] = {"name": "#1D2430", "best": "#007A58", "typed": "#555D69", "worth": "#0072B2"}
FILLS: dict[Kind, str] = {
    "decision": "#0072B2",
    "chance": "#44AA99",
    "end": "#CC6677",
    "elsewhere": "#FFFFFF",
}
Lines = tuple[tuple[str, Role], ...]
_WRAPS = (190, 150, 120, 95, 70, 50)
_INDENT, _CLEAR, _GAP = 10, 2, 4
_MOST_PARTS, _MOST_LINES = 50, 4
_LONGEST_POINTER = "see part 00"


class Text(NamedTuple):
    """Some lines, from their top left corner."""

    corner: Point
    lines: Lines

    @property
    def size(self) -> Point:
        return _widest(self.lines), LINE * len(self.lines)


@dataclass(eq=False)
class _Twig:
    """A node, with what is written on the branch that leads to it."""

    name: str
    kind: Kind
    typed: tuple[str, ...] = ()
    worth: tuple[str, ...] = ()
    enters: str = ""
    merit: str = ""
    """What it is called, if it is the best arm."""
    twigs: list["_Twig"] = field(default_factory=list)
    same_as: "_Twig | None" = None


@dataclass(frozen=True)
class Part:
    """What one slide or figure holds. It may be drawn ``scale`` times as large, which is at least 1."""

    size: Point
    scale: float
    nodes: list[tuple[Point, Kind]]
    branches: list[tuple[list[Point], bool]]
    """Each with whether it is the best arm, which comes last."""
    texts: list[Text]
    title: str = ""
    note: str = ""


@dataclass(frozen=True)
class TreePicture:
    verdict: Verdict
    remark: str = ""

    def parts(self, room: Point, is_brief: bool = False, largest: float = 1.5) -> list[Part]:
        """Each fits the room, and a brief has only one. What they do not hold is marked where it is cut."""
        pages, is_cut = _pages(self._twigs(), room, 1 if is_brief else _MOST_PARTS)
        is_lean = is_cut and is_brief
        if is_lean:
            pages, is_cut = _pages(self._twigs(is_lean), room, 1)
        where = {twig: number for number, page in enumerate(pages, start=1) for twig in page.opened}
        parts = []
        for number, page in enumerate(pages, start=1):
            part = page.drawn(room, largest, where, number)
            title = "The decision tree" + f", part {number} of {len(pages)}" * (len(pages) > 1)
            if origins := [
                str(at) for at, other in enumerate(pages, 1) if set(other.closed) & set(page.roots)
            ]:
                title += f" (from part {in_a_row(origins)})"
            notes = [self.remark, self._key]
            if is_cut:
                whole = "full report has more" if is_brief else "table of branches has all"
                notes.append(f"The tree is cut to fit, and the {whole}.")
            parts.append(replace(part, title=title, note=" ".join(filter(None, notes))))
        return parts

    @property
    def _key(self) -> str:
        analysis = self.verdict.analysis
        assert analysis.tree is not None
        end = "end" if analysis.tree.is_alone else "into the model"
        return (
            f"■ choice, ● chance, ◄ {end}, ○ goes on elsewhere. Grey: a branch's probability and payoffs. "
            f"Blue: all that is expected after that branch. {on_the_figures(analysis)}"
        )

    def _twigs(self, is_lean: bool = False) -> _Twig:
        """A lean tree has what is expected at its arms and its ends alone."""
        analysis = self.verdict.analysis
        rolled, effect, form = RolledBack.of(analysis), effect_of(analysis), effect_format(analysis)
        shape, currency = rolled.shape, analysis.settings.valuation.currency

        def worth(values: Floats) -> tuple[str, ...]:
            effects = [f"{form(values[effect])} {EFFECTS[effect]}"] if effect else []
            return amount(values[0], currency), *effects

        def typed(at: int) -> Iterator[str]:
            branch = shape.branches[at]
            if len(shape.leaving[branch.origin]) > 1:
                yield in_percent(rolled.probabilities[at])
            if branch.cost:
                yield amount(branch.cost, currency)
            if gain := effect and (branch.qaly if effect == 1 else branch.life_years):
                yield f"{in_digits(gain, 3).replace('-', '−')} {EFFECTS[effect or 1]}"
            if branch.time and (branch.cost or gain):
                yield f"at {period_in_words(branch.time)}"

        def grown(arms: Sequence[int]) -> Iterator[_Twig]:
            outline = shape.outline(tuple(analysis.arms[arm] for arm in arms))
            twigs, first, left = list[_Twig](), dict[str, _Twig](), iter(arms)
            for placed in outline:
                if placed.parent is None:
                    arm = next(left)
                twig = _Twig(placed.node, "chance", worth=worth(rolled.nodes[placed.node][arm]))
                if placed.parent is None or placed.branch is None:
                    is_best = self.verdict.is_decision and arm in self.verdict.equals
                    twig.merit = best_title(self.verdict.appraisal) * is_best
                    yield twig
                else:
                    twig.typed, twig.worth = tuple(typed(placed.branch)), () if is_lean else twig.worth
                    twigs[placed.parent].twigs.append(twig)
                    if not shape.leaving[placed.node]:
                        twig.kind, (twig.enters, twig.worth) = "end", ends[arm][placed.branch]
                twigs.append(twig)
                if not placed.is_repeat:
                    first[placed.node] = twig
            for placed, twig in zip(outline, twigs, strict=True):
                twig.same_as = first[placed.node] if placed.is_repeat else None

        def end(arm: int, at: int) -> tuple[str, tuple[str, ...]]:
            state, beyond = entered(analysis, arm, at), rolled.beyond[arm, at]
            return state, worth(beyond) if state or beyond.any() else ()

        assert analysis.tree is not None
        arms = range(len(analysis.arms))
        ends = [{at: end(arm, at) for at in analysis.tree.ends.named[arm]} for arm in arms]
        # Where a shared end leads each arm to something of its own, the arms cannot share its picture.
        are_alike = all(len({own[at] for own in ends if at in own}) < 2 for at in shape.last)
        groups: list[Sequence[int]] = [arms] if are_alike else [[arm] for arm in arms]
        return _Twig("", "decision", twigs=[twig for group in groups for twig in grown(group)])


@dataclass(frozen=True)
class _Page:
    roots: tuple[_Twig, ...]
    opened: frozenset[_Twig]
    """Those whose branches are drawn here."""

    def shown(self) -> Iterator[tuple[_Twig, int]]:
        """With its depth, level by level."""
        waiting = deque((root, 0) for root in self.roots)
        while waiting:
            twig, depth = waiting.popleft()
            yield twig, depth
            waiting += [(one, depth + 1) for one in twig.twigs] if twig in self.opened else []

    @property
    def closed(self) -> list[_Twig]:
        return [twig for twig, _ in self.shown() if twig.twigs and twig not in self.opened]

    def fits(self, room: Point) -> bool:
        return any(_Layout(self, wrap).scale(room) >= 1 for wrap in _WRAPS)

    def drawn(self, room: Point, largest: float, where: dict[_Twig, int], number: int) -> Part:
        layout = max((_Layout(self, wrap) for wrap in _WRAPS), key=lambda one: min(one.scale(room), largest))
        part = Part(layout.size, min(layout.scale(room), largest), [], [], [])
        places = dict(layout.places())
        for twig, (left, right, y) in places.items():
            above, below, beside = layout.lines[twig]
            is_elsewhere = twig.kind == "chance" and twig not in self.opened
            if is_elsewhere:
                there = twig.same_as or twig
                pointer = f"see part {where[there]}" if there in where else "not drawn"
                if where.get(there) == number:
                    pointer = "as above" if places[there][2] < y else "as below"
                beside = ((pointer, "typed"),)
            part.nodes.append(((right, y), "elsewhere" if is_elsewhere else twig.kind))
            if twig in self.roots and twig.kind != "decision":
                part.branches.append(([(left, y), (right, y)], bool(twig.merit)))
            for one in twig.twigs if twig in self.opened else ():
                _, end, level = places[one]
                part.branches.append(([(right, y), (right, level), (end, level)], bool(one.merit)))
            texts = (
                Text((left + _INDENT, y - _CLEAR - LINE * len(above)), above),
                Text((left + _INDENT, y + _CLEAR), below),
                Text((right + _INDENT, y - LINE * len(beside) / 2), beside),
            )
            part.texts.extend(text for text in texts if text.lines)
        part.branches.sort(key=lambda branch: branch[1])
        return part


class _Layout:
    """Each depth has a column and each subtree a band, so that nothing can overlap."""

    def __init__(self, page: _Page, wrap: int) -> None:
        shown = list(page.shown())
        self._page = page
        self.lines = {twig: _lines(twig, twig in page.opened, twig in page.roots, wrap) for twig, _ in shown}
        widths = [0.0] * (shown[-1][1] + 1)
        for twig, depth in shown:
            above, below, _ = self.lines[twig]
            width = (
                RADIUS + 1 if twig.kind == "decision" else _widest(above + below) + _INDENT + RADIUS + _GAP
            )
            widths[depth] = max(widths[depth], width)
        self._edges = [sum(widths[:depth]) for depth in range(len(widths) + 1)]
        self._reach: dict[_Twig, tuple[float, float]] = {}
        """How far its band goes above and below its branch."""
        self._offsets: dict[_Twig, float] = {}
        for twig, _ in reversed(shown):
            over, under, beside = (LINE * len(lines) for lines in self.lines[twig])
            up, down = self._stacked(twig.twigs) if twig in page.opened else (beside / 2, beside / 2)
            self._reach[twig] = max(up, over + _CLEAR, RADIUS), max(down, under + _CLEAR, RADIUS)
        self._top, down = self._stacked(page.roots)
        width = max(self._edges[depth + 1] + _INDENT + _widest(self.lines[twig][2]) for twig, depth in shown)
        self.size = width, self._top + down

    def scale(self, room: Point) -> float:
        return min(room[0] / self.size[0], room[1] / self.size[1])

    def places(self) -> Iterator[tuple[_Twig, tuple[float, float, float]]]:
        """Where each branch begins and ends, and its level."""
        origins = dict.fromkeys(self._page.roots, self._top)
        for twig, depth in self._page.shown():
            y = origins[twig] + self._offsets[twig]
            origins |= {one: y for one in twig.twigs if one not in origins}
            yield twig, (self._edges[depth], self._edges[depth + 1], y)

    def _stacked(self, twigs: Sequence[_Twig]) -> tuple[float, float]:
        """Sets them about their middle, and gives their reach from there."""
        levels, bottom = [], -float(_GAP)
        for up, down in map(self._reach.__getitem__, twigs):
            levels.append(bottom + _GAP + up)
            bottom = levels[-1] + down
        middle = (levels[0] + levels[-1]) / 2
        self._offsets |= {twig: level - middle for twig, level in zip(twigs, levels, strict=True)}
        return middle, bottom - middle


def _pages(root: _Twig, room: Point, most: int) -> tuple[list[_Page], bool]:
    """And whether anything is left over. Subtrees that fit whole share a page."""
    pages, waiting = list[_Page](), deque([root])
    while waiting and len(pages) < most:
        page = _filled(waiting.popleft(), room)
        if page.closed and most > 1 and not pages:
            page = _Page(page.roots, frozenset(page.roots))  # So that each arm starts afresh.
        while waiting and not page.closed:
            other = _filled(waiting[0], room)
            both = _Page(page.roots + other.roots, page.opened | other.opened)
            if other.closed or not both.fits(room):
                break
            page = both
            waiting.popleft()
        pages.append(page)
        waiting += page.closed
    return pages, bool(waiting)


def _filled(root: _Twig, room: Point) -> _Page:
    """Opened level by level for as long as it fits. Too many branches of the root wait behind one more."""
    page, every = _Page((root,), frozenset([root])), root.twigs
    kept = min(len(every), int(room[1] // LINE))
    while kept > 1 and (len(root.twigs) > kept + 1 or not page.fits(room)):
        kept -= 1
        more = f"More {'arms' if root.kind == 'decision' else 'branches of ' + root.name}"
        name = root.name if root.name.startswith(("More arms", "More branches of ")) else more
        root.twigs = [*every[:kept], _Twig(name, "chance", twigs=every[kept:])]
    waiting = deque(page.closed)
    while waiting:
        twig = waiting.popleft()
        wider = _Page(page.roots, page.opened | {twig})
        if len(twig.twigs) * LINE < room[1] and wider.fits(room):
            page = wider
            waiting += [one for one in twig.twigs if one.twigs]
    return page


def _lines(twig: _Twig, is_open: bool, is_root: bool, wrap: int) -> tuple[Lines, Lines, Lines]:
    """Above its branch, below it, and beside the node."""
    name = f"{twig.merit}: {twig.name}" if twig.merit else twig.name
    above = _wrapped(name, "best" if twig.merit else "name", wrap)
    typed, worth = _joined(() if is_root else twig.typed, "typed", wrap), _joined(twig.worth, "worth", wrap)
    if twig.kind == "end":
        return above, typed, _wrapped(twig.enters, "name", wrap) + worth
    return above, typed + worth, () if is_open else ((_LONGEST_POINTER, "typed"),)


@lru_cache(maxsize=4096)
def _wrapped(text: str, role: Role, wrap: int) -> Lines:
    letters = int(wrap * len(text) / (_width(text) or 1))
    letters = max(letters, min(max(map(len, text.split()), default=1), 2 * letters), 2)
    return tuple(
        (line, role) for line in textwrap.wrap(text, letters, max_lines=_MOST_LINES, placeholder="…")
    )


def _joined(figures: tuple[str, ...], role: Role, wrap: int) -> Lines:
    """With no figure broken."""
    lines = list(figures[:1])
    for figure in figures[1:]:
        longer = f"{lines[-1]} · {figure}"
        lines[-1:] = [longer] if _width(longer) <= wrap else [lines[-1], figure]
    return tuple((line, role) for line in lines)


def _widest(lines: Lines) -> float:
    return max((_width(text) * (1.1 if role == "best" else 1) for text, role in lines), default=0.0)


@lru_cache(maxsize=4096)
def _width(text: str) -> float:
    """About as in Arial, and seldom less."""

    def share(letter: str) -> float:
        if letter in "mwMW%@…—" or unicodedata.east_asian_width(letter) in "WF":
            return 1.0
        return 0.34 if letter in " .,:·fijlrt" else 0.75 if letter.isupper() else 0.57

    return SIZE * sum(map(share, text))


def svg(part: Part) -> str:
    width, height = part.size
    marks = [
        f'<svg viewBox="0 0 {width:.0f} {height:.0f}" role="img" aria-label="{part.title}" '
        f'font-size="{SIZE}" font-family="Arial, sans-serif" style="max-width: {width * part.scale:.0f}px">'
    ]
    for points, is_best in part.branches:
        path, ink = "L".join(f"{x:.1f} {y:.1f}" for x, y in points), INKS["best" if is_best else "typed"]
        marks.append(f'<path d="M{path}" fill="none" stroke="{ink}" stroke-width="{2.5 if is_best else 1}"/>')
    r = RADIUS
    outlines = {"decision": f"m-{r} -{r}h{2 * r}v{2 * r}h-{2 * r}", "end": f"m-{r} 0l{2 * r} -{r}v{2 * r}"}
    for (x, y), kind in part.nodes:
        outline = outlines.get(kind, f"m-{r} 0a{r} {r} 0 0 0 {2 * r} 0a{r} {r} 0 0 0 -{2 * r} 0")
        marks.append(f'<path d="M{x:.1f} {y:.1f}{outline}z" fill="{FILLS[kind]}" stroke="{INKS["typed"]}"/>')
    for (x, y), lines in part.texts:
        marks += [
            f'<text x="{x:.1f}" y="{y + LINE * (row + 0.8):.1f}" fill="{INKS[role]}" '
            f'font-weight="{700 if role == "best" else 400}">{html.escape(text)}</text>'
            for row, (text, role) in enumerate(lines)
        ]
    return "".join([*marks, "</svg>"])
