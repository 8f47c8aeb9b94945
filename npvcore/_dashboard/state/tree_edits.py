"""Edits of a decision tree. One that adds something gives its place, for the cursor to go to.

A branch that is led elsewhere is changed in a step of its own, so that its ranges and scenarios follow it.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain, count

from npvcore._dashboard.state import questions
from npvcore._dashboard.state.choices import in_a_sentence, lost_between
from npvcore._dashboard.state.workspace import Workspace
from npvcore._errors import InputError, counted, listing
from npvcore._formulas.writing import Amount
from npvcore._models.tree.shape import Shape
from npvcore._settings.parsing import as_dict, changed
from npvcore._settings.schema import Settings
from npvcore._settings.tree import Branch
from npvcore._settings.tree_editing import rename_node, with_tree

Place = int | str
"""A branch by its index, or a root by its name."""


def shape_of(workspace: Workspace) -> Shape:
    assert workspace.settings.tree is not None
    return Shape(workspace.settings.tree)


def model_arms(workspace: Workspace) -> Sequence[str]:
    if cohort := workspace.settings.cohort:
        return cohort.arms
    return workspace.behind.arms if workspace.behind else ()


def node_at(shape: Shape, place: Place) -> str:
    return place if isinstance(place, str) else shape.branches[place].to


def roots_of(shape: Shape) -> tuple[str, ...]:
    """The arms, and then the top of whatever no arm reaches."""
    roots, targets = shape.tree.arms, {branch.to for branch in shape.branches}
    reached = below(shape, roots)
    for node in sorted(shape.leaving, key=targets.__contains__):
        if node not in reached:
            roots, reached = (*roots, node), reached | below(shape, [node])
    return roots


def below(shape: Shape, nodes: Iterable[str], without: Collection[Place] = ()) -> set[str]:
    """Those nodes and all that they lead to, by other branches than some."""
    found, waiting = set[str](), list(nodes)
    while waiting:
        if (node := waiting.pop()) not in found:
            found.add(node)
            waiting += [shape.branches[at].to for at in shape.leaving[node] if at not in without]
    return found


def for_all(shape: Shape, place: Place) -> int | None:
    """The lone branch that holds an arm's own cost."""
    match shape.leaving[place] if isinstance(place, str) else []:
        case [at] if as_dict(shape.branches[at]).keys() & {"cost", "probability", "rest"} == {"cost"}:
            return at
    return None


def add_arm(workspace: Workspace) -> Place:
    shape = shape_of(workspace)
    arms, taken = shape.tree.arms, set(shape.leaving)
    arm = _fresh(taken, (f"Arm {number}" for number in count(len(arms) + 1)))
    _use(workspace, [*shape.branches, *_fork(arm, taken)], [*arms, arm])
    return arm


def add_branch(workspace: Workspace, place: Place) -> Place:
    """One more, above any last one that takes the rest. An end gets two, which take over its state.

    So does a branch that led to a shared subtree, which then no longer does.
    """
    shape = shape_of(workspace)
    node, branches, taken = node_at(shape, place), list(shape.branches), set(shape.leaving)
    if (step := for_all(shape, place)) is not None:
        return add_branch(workspace, step)
    if (some := shape.leaving[node]) and not _is_repeat(shape, place):
        at = some[-1] if branches[some[-1]].rest else len(branches)
        has_rest = any(branches[one].rest for one in some)
        branches.insert(at, _branch(node, _outcome(taken), rest=not has_rest))
        _use(workspace, branches)
        return at
    entered: dict[str, str | None] = {}
    if isinstance(place, int):
        if _ways_to(shape, node) > 1:  # The others of this name stay as they are.
            node = _apart(node, branches[place].origin, taken)
            branches[place] = branches[place].replaced(to=node)
            _use(workspace, branches)
        entered = {"state": branches[place].state, "arm": branches[place].arm}
        branches[place] = branches[place].replaced(state=None, arm=None)
    _use(workspace, [*branches, *_fork(node, taken, **entered)])
    return len(branches)


def copy(workspace: Workspace, place: Place) -> Place:
    """With its subtree under fresh names. Ends keep theirs, and what is shared with others stays shared."""
    shape = shape_of(workspace)
    node, branches = node_at(shape, place), list(shape.branches)
    name = _fresh(set(shape.leaving), _numbered(node))
    if isinstance(place, str):
        _add_copies(workspace, _subtree(shape, node, name), [*shape.tree.arms, name])
        return name
    _add_copies(
        workspace, {place: branches[place].replaced(to=name, rest=False), **_subtree(shape, node, name)}
    )
    return len(branches)


def unshare(workspace: Workspace, at: int) -> Place:
    """Give a branch that leads to a shared subtree a copy of its own."""
    shape = shape_of(workspace)
    branches, node = list(shape.branches), node_at(shape, at)
    name = _apart(node, branches[at].origin, set(shape.leaving))
    branches[at] = branches[at].replaced(to=name)
    _use(workspace, branches)
    _add_copies(workspace, _subtree(shape, node, name))
    return at


def delete(workspace: Workspace, place: Place) -> None:
    """With all that nothing else leads to."""
    shape = shape_of(workspace)
    arms = [arm for arm in shape.tree.arms if arm != place]
    _cut(workspace, f"Delete {node_at(shape, place)}", place, {}, arms)


def lead(workspace: Workspace, at: int, node: str) -> None:
    """To a node that exists, in place of all that followed the branch."""
    shape = shape_of(workspace)
    if shape.branches[at].origin in below(shape, [node]):
        raise InputError(f'"{node}" comes before this branch, so that would make a loop. Choose another.')
    led = shape.branches[at].replaced(to=node, state=None, arm=None)
    _cut(workspace, f"Lead the branch to {node}", at, {at: led}, shape.tree.arms)


def rename(workspace: Workspace, place: Place, name: str) -> None:
    """An end that takes the name of a node leads there. No other node takes a name that is in use."""
    shape, name = shape_of(workspace), " ".join(name.split())
    old, taken = node_at(shape, place), set(shape.leaving)
    if not name:
        raise InputError("A name cannot be blank. Type one.")
    if name == old:
        return
    if isinstance(place, str) and name in taken:
        raise InputError(f'The tree already has "{name}". Give the arm a name of its own.')
    if isinstance(place, int):
        branch = shape.branches[place]
        is_tip = _is_repeat(shape, place) or not shape.leaving[old]
        if name in taken and (not is_tip or branch.origin in below(shape, [name])):
            name = _apart(name, branch.origin, taken)
        if is_tip and (name in shape.leaving or _ways_to(shape, old) > 1):
            entered = dict.fromkeys(("state", "arm") if shape.leaving.get(name) else ())
            branches = list(shape.branches)
            branches[place] = branch.replaced(to=name, **entered)
            _use(workspace, branches)
            return
    workspace.apply(rename_node(workspace.settings, old, name, model_arms(workspace)))
    if old in shape.tree.arms:
        workspace.shelf = workspace.shelf.with_arms({old: name})


def set_keys(workspace: Workspace, at: int, **keys: Amount | None) -> None:
    """Of one branch. The rest moves to it from any other branch of its node."""
    shape = shape_of(workspace)
    branches = list(map(as_dict, shape.branches))
    for other in shape.leaving[shape.branches[at].origin] if keys.get("rest") else ():
        branches[other].pop("rest", None)
    branches[at] = {key: value for key, value in (branches[at] | keys).items() if value is not None}
    asked = changed(workspace.settings, tree={"branches": branches})
    assert asked.tree is not None
    workspace.apply_numbers(with_tree(workspace.settings, asked.tree, model_arms(workspace)), asked)


def charge_arm(workspace: Workspace, arm: str, cost: Amount) -> None:
    """A cost for all in the arm stands on a lone branch, ahead of the others."""
    shape = shape_of(workspace)
    step = _fresh(set(shape.leaving), chain([f"{arm} given"], _numbered(f"{arm} given")))
    moved = [one.replaced(**{"from": step}) if one.origin == arm else one for one in shape.branches]
    _use(workspace, moved)
    _use(workspace, [*moved, _branch(arm, step)])
    set_keys(workspace, len(moved), cost=cost)


def _cut(
    workspace: Workspace, label: str, place: Place, instead: Mapping[int, Branch], arms: Sequence[str]
) -> None:
    """It asks first if more would go than is typed at that place."""
    shape = shape_of(workspace)
    roots = [root for root in roots_of(shape) if root != place]
    kept = below(shape, [*roots, *(one.to for one in instead.values())], [place])
    every = [instead.get(at, one) for at, one in enumerate(shape.branches) if at != place or at in instead]
    gone = [at for at, one in enumerate(shape.branches) if one.origin not in kept]
    typed = [shape.label(at) for at in gone if as_dict(shape.branches[at]).keys() - {"from", "to", "rest"}]
    asked, settings = _with(workspace, [one for one in every if one.origin in kept], arms)
    lost = (
        [f"what is typed on {counted(len(typed), 'later branch', 'later branches')}: {listing(typed)}"]
        if typed
        else []
    )
    lost += lost_between(asked, settings)
    questions.unless_lost(workspace, lost, f"{label}?", {label: lambda copy: copy.apply(settings)})


def _use(workspace: Workspace, branches: Sequence[Branch], arms: Sequence[str] | None = None) -> None:
    asked, settings = _with(workspace, branches, arms)
    workspace.apply(settings, asked)


def _with(
    workspace: Workspace, branches: Sequence[Branch], arms: Sequence[str] | None
) -> tuple[Settings, Settings]:
    """The settings with another tree: as asked, and without whatever names a part that has gone."""
    tree = shape_of(workspace).tree
    tree = tree.replaced(branches=tuple(branches), arms=tree.arms if arms is None else tuple(arms))
    Shape(tree)  # It refuses one that is too large.
    asked, kept = (
        with_tree(workspace.settings, tree, model_arms(workspace), keeps) for keeps in (True, False)
    )
    # An arm that becomes the reference takes all who get no other.
    reference = kept.decision.reference or next(iter(tree.arms), None)
    shares = {arm: share for arm, share in kept.budget.shares.items() if arm != reference}
    return asked, kept.replaced(budget=kept.budget.replaced(shares=shares))


def _add_copies(
    workspace: Workspace, copies: Mapping[int, Branch], arms: Sequence[str] | None = None
) -> None:
    """Each is under the place of its original. It says what they go without."""
    _use(workspace, [*shape_of(workspace).branches, *copies.values()], arms)
    others = [one for at, one in enumerate(shape_of(workspace).branches) if at not in copies]
    if own := lost_between(*_with(workspace, others, None)):
        workspace.notice = (
            f"The copy has the same numbers, but these apply to the original alone: {in_a_sentence(own)}. "
            "For a number that both share, undo this and use Name a number first."
        )


def _subtree(shape: Shape, top: str, name: str) -> dict[int, Branch]:
    """A copy of what follows a node, which has that name in it, by the places of the originals."""
    outside = below(shape, [root for root in roots_of(shape) if root != top], shape.leaving[top])
    own = below(shape, [top]) - outside
    names, taken = {top: name}, {*shape.leaving, name}
    for node in (node for node, some in shape.leaving.items() if some and node in own - {top}):
        names[node] = _fresh(taken, _numbered(node))
    return {
        at: one.replaced(**{"from": names[one.origin], "to": names.get(one.to, one.to)})
        for at, one in enumerate(shape.branches)
        if one.origin in names
    }


def _ways_to(shape: Shape, node: str) -> int:
    return sum(branch.to == node for branch in shape.branches) + (node in shape.tree.arms)


def _is_repeat(shape: Shape, place: Place) -> bool:
    return any(one.branch == place and one.is_repeat for one in shape.outline(roots_of(shape)))


def _branch(origin: str, to: str, **keys: object) -> Branch:
    return Branch.model_validate({"from": origin, "to": to, **keys})


def _fork(node: str, taken: set[str], **keys: object) -> list[Branch]:
    return [_branch(node, _outcome(taken), rest=rest, **keys) for rest in (False, True)]


def _outcome(taken: set[str]) -> str:
    return _fresh(taken, (f"Outcome {number}" for number in count(1)))


def _apart(name: str, origin: str, taken: set[str]) -> str:
    return _fresh(taken, chain([f"{name} ({origin})"] * (name != origin), _numbered(name)))


def _numbered(name: str) -> Iterable[str]:
    stem, _, last = name.rpartition(" ")
    return (f"{stem if stem and last.isdecimal() else name} {number}" for number in count(2))


def _fresh(taken: set[str], names: Iterable[str]) -> str:
    """The first that is not taken, which it then is."""
    name = next(name for name in names if name not in taken)
    taken.add(name)
    return name
