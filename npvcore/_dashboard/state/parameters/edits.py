"""Edits of the parameters, their correlations and the look-up tables, which ask before any loss."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

from npvcore._dashboard.state import model_edits, questions
from npvcore._dashboard.state.choices import lost_between
from npvcore._dashboard.state.parameters import pasting
from npvcore._dashboard.state.parameters.cells import Keys
from npvcore._dashboard.state.parameters.lists import Pasted
from npvcore._dashboard.state.workspace import Workspace
from npvcore._errors import InputError, counted, listing
from npvcore._formulas.tree import names_in
from npvcore._parameters.named import Named
from npvcore._settings.editing import is_on_its_own, rename_parameters, without_parameters
from npvcore._settings.mentions import uses
from npvcore._settings.parameters import OF_DISTRIBUTIONS, NamedParameter
from npvcore._settings.parsing import as_dict, parse, remedied
from npvcore._settings.schema import Settings
from npvcore._settings.section import Place
from npvcore._words import in_a_row


def keys_of(entry: NamedParameter) -> Keys:
    return {key: value for key, value in entry if value not in (None, "")}


def amended(entry: NamedParameter | None, changes: Mapping[str, Any]) -> Keys:
    """A parameter's keys with some changed. A new distribution takes the place of all of the old one."""
    keys = keys_of(entry) if entry else {}
    if entry and "distribution" in changes:
        ends = ("low", "high") if entry.distribution == "uniform" else ()
        keys = {key: keys[key] for key in keys if key not in (*OF_DISTRIBUTIONS, *ends)}
        if not changes["distribution"] or changes.keys() & {"se", "lower"}:  # These give no value.
            keys["value"] = entry.definition
    return {key: value for key, value in (keys | dict(changes)).items() if value is not None}


def set_parameters(
    workspace: Workspace, parameters: Mapping[str, Keys], renames: Mapping[str, str] | None = None
) -> None:
    """Use these parameters, after some have had new names. Those that are left out are deleted."""
    if renames:
        rename(workspace, renames)
    present = workspace.settings
    gone = [name for name in present.parameters if name not in parameters]
    _change(workspace, as_dict(present) | {"parameters": dict(parameters)}, gone)


def rename(workspace: Workspace, names: Mapping[str, str]) -> None:
    """Parameters or tables, wherever they are used."""

    def on_the_shelf(last: Settings) -> Settings:
        with suppress(InputError):
            return rename_parameters(last, names)
        return last

    workspace.apply(rename_parameters(workspace.settings, names))
    workspace.shelf = workspace.shelf.edited(on_the_shelf)


def set_table(workspace: Workspace, name: str, rows: Sequence[Sequence[float]]) -> None:
    _apply(workspace, remedied(workspace.settings, {("tables", name): sorted(rows)}))


def remove_table(workspace: Workspace, name: str) -> None:
    _change(workspace, as_dict(workspace.settings), [name])


def set_block(workspace: Workspace, place: int, changes: Mapping[str, Any] | None) -> None:
    """Change some keys of one block of correlations, or with None remove it."""
    blocks = list(map(as_dict, workspace.settings.correlations))
    blocks[place : place + 1] = [] if changes is None else [blocks[place] | dict(changes)]
    removed = workspace.settings.correlations[place]
    _apply(workspace, remedied(workspace.settings, {("correlations",): blocks}))
    if changes is None and removed.covariance:
        workspace.notice = (
            f"The covariance no longer gives errors to {listing(removed.parameters)}. Any of those with no "
            "distribution of its own is now taken as certain. Undo takes the change back."
        )


def paste(workspace: Workspace, text: str) -> None:
    """Add what a text holds. A parameter that exists keeps whatever the text does not give."""
    present = workspace.settings
    pasted = pasting.read(text, present.parameters)
    parameters = {name: keys_of(entry) for name, entry in present.parameters.items()}
    parameters |= {name: amended(present.parameters.get(name), keys) for name, keys in pasted.parameters.items()}
    blocks = []
    for old in present.correlations:
        if not any(set(old.parameters) & set(new["parameters"]) for new in pasted.correlations):
            blocks.append(as_dict(old))
    if lacking := [name for new in pasted.correlations for name in new["parameters"] if name not in parameters]:
        raise InputError(
            f"The matrix names {listing(lacking)}, and there are no such parameters. Paste their values first, "
            "or in a column headed Estimate beside the matrix."
        )
    sections = {
        "parameters": parameters,
        "correlations": [*blocks, *pasted.correlations],
        "tables": {**present.tables, **pasted.tables},
    }
    asked = parse(as_dict(present) | sections)

    def use(copy: Workspace) -> None:
        _apply(copy, asked)
        model_edits.remark(copy, "parameters", _what_was_read(pasted))

    lost = [*pasted.left_out, *lost_between(present, questions.tried(workspace, use).settings)]
    questions.unless_lost(workspace, lost, "Use this block?", {"Use the block": use})


def uses_in_words(settings: Settings, places: Sequence[Place]) -> list[str]:
    """Other parameters go by their names, and scenarios by theirs."""

    def words(place: Place) -> str:
        if place[0] == "scenarios":
            return f'scenario "{place[1]}"'
        return str(place[1]) if place[0] == "parameters" else place_in_words(settings, place)

    return list(dict.fromkeys(map(words, places)))


def _change(workspace: Workspace, raw: Mapping[str, Any], gone: Collection[str]) -> None:
    """Use those settings, without the parameters or tables that are ``gone``. None of those may be in use."""
    present = workspace.settings
    own = [("scenarios", name) for name, one in raw.get("scenarios", {}).items() if is_on_its_own(one)]
    places = uses(present)
    for name in gone:
        others = [
            place
            for place in places.get(name, ())
            if place[:2] not in own and not (place[0] == "parameters" and not _holds(raw, place, name))
        ]
        if others:
            raise InputError(
                f'"{name}" cannot be deleted, as it is used in {listing(uses_in_words(present, others))}. Take '
                "it out of those formulas first."
            )
    asked = parse(without_parameters(raw, gone))
    meant = present.replaced(parameters=asked.parameters, tables=asked.tables)
    label = f"Delete {in_a_row(list(gone))}" if gone else "Make the change"
    questions.carefully(workspace, label, lambda copy: _apply(copy, asked), meant)


def _holds(raw: Mapping[str, Any], place: Place, name: str) -> bool:
    """Whether the parameter at that place is kept, and still has the name in its formula."""
    entry = raw["parameters"].get(place[1], {})
    value = entry.get("value") if isinstance(entry, dict) else entry
    return isinstance(value, str) and name in names_in(value)


def _apply(workspace: Workspace, settings: Settings) -> None:
    Named(settings)  # It checks the distributions, even while there is no model.
    workspace.apply(settings)


def _what_was_read(pasted: Pasted) -> str:
    drawn = sum("distribution" in keys for keys in pasted.parameters.values())
    parts = [counted(len(pasted.parameters), "parameter")] if pasted.parameters else []
    if drawn:
        parts[0] += f" ({drawn} with a distribution)"
    for block in pasted.correlations:
        parts.append(f"the {'covariance' if 'covariance' in block else 'correlations'} of {listing(block['parameters'])}")
    parts += [f"the look-up table {name}" for name in pasted.tables]
    notes = [f"{text}: {listing(names, 12)}." for text, names in pasted.notes.items()]
    return " ".join([f"The block was read as {'; '.join(parts)}.", *notes])
