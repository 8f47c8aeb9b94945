"""Edits of the parameters, their correlations and the look-up tables, which ask before any loss."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from npvcore._analysis.places import place_in_words
from npvcore._dashboard.state import questions
from npvcore._dashboard.state.choices import lost_between
from npvcore._dashboard.state.parameters import pasting
from npvcore._dashboard.state.parameters.cells import Keys
from npvcore._dashboard.state.parameters.lists import Pasted
from npvcore._dashboard.state.questions import Renames
from npvcore._dashboard.state.workspace import Workspace
from npvcore._errors import InputError, counted, listing
from npvcore._formulas.tree import names_in
from npvcore._parameters.named import Named
from npvcore._settings.editing import rename_parameters, stands_alone, without_parameters
from npvcore._settings.mentions import mentions, uses
from npvcore._settings.parameters import OF_DISTRIBUTIONS, NamedParameter
from npvcore._settings.parsing import as_dict, parse, remedied
from npvcore._settings.schema import Settings
from npvcore._settings.section import Mention, Place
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


def set_parameters(workspace: Workspace, parameters: Mapping[str, Keys], renames: Renames) -> None:
    """Use these parameters, after some have had new names. Those that are left out are deleted."""
    present = rename_parameters(workspace.settings, renames) if renames else workspace.settings
    gone = [name for name in present.parameters if name not in parameters]
    _refuse_if_used(present, gone, parameters)
    asked = parse(without_parameters(present, gone) | {"parameters": parameters})
    label = f"Delete {in_a_row(gone)}" if gone else "Make the change"
    meant = present.replaced(parameters=asked.parameters)
    questions.carefully(workspace, label, partial(_apply, settings=asked, renames=renames), meant)


def rename_table(workspace: Workspace, old: str, new: str) -> None:
    if (new := new.strip()) != old:
        _apply(workspace, rename_parameters(workspace.settings, {old: new}), {old: new})


def set_table(workspace: Workspace, name: str, rows: Sequence[Sequence[float]]) -> None:
    _apply(workspace, remedied(workspace.settings, {("tables", name): sorted(rows)}))


def remove_table(workspace: Workspace, name: str) -> None:
    present = workspace.settings
    _refuse_if_used(present, [name], {name: keys_of(one) for name, one in present.parameters.items()})
    asked = parse(without_parameters(present, [name]))
    meant = present.replaced(tables=asked.tables)
    questions.carefully(workspace, f"Remove {name}", partial(_apply, settings=asked), meant)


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
    parameters |= {
        name: amended(present.parameters.get(name), keys) for name, keys in pasted.parameters.items()
    }
    blocks = []
    for old in present.correlations:
        if not any(set(old.parameters) & set(new["parameters"]) for new in pasted.correlations):
            blocks.append(as_dict(old))
    if lacking := [
        name for new in pasted.correlations for name in new["parameters"] if name not in parameters
    ]:
        raise InputError(
            f"The matrix names {listing(lacking)}, and there are no such parameters. Paste their values "
            "first, or in a column headed Estimate beside the matrix."
        )
    sections = {
        "parameters": parameters,
        "correlations": [*blocks, *pasted.correlations],
        "tables": {**present.tables, **pasted.tables},
    }
    asked = parse(as_dict(present) | sections)

    said = _what_was_read(pasted)

    def use(copy: Workspace) -> None:
        _apply(copy, asked)
        copy.notice = f"{said} {copy.notice}".strip()

    lost = [*pasted.left_out, *lost_between(present, questions.tried(workspace, use).settings)]
    questions.unless_lost(workspace, lost, f"{said} Use it?", {"Use the block": use})


def uses_in_words(settings: Settings, places: Sequence[Place]) -> list[str]:
    """Other parameters go by their names, and scenarios by theirs."""

    def words(place: Place) -> str:
        if place[0] == "scenarios":
            return f'scenario "{place[1]}"'
        return str(place[1]) if place[0] == "parameters" else place_in_words(settings, place)

    return list(dict.fromkeys(map(words, places)))


def _refuse_if_used(settings: Settings, gone: Collection[str], parameters: Mapping[str, Keys]) -> None:
    """Names that are to go, while those ``parameters`` stay."""
    if not gone:
        return
    alone = [("scenarios", name) for name, one in settings.scenarios.items() if stands_alone(one)]
    in_formulas = uses(settings.without("parameters"))
    listed = mentions(settings, Mention.PARAMETER)
    for name in gone:
        places: list[Place] = [
            ("parameters", other)
            for other, keys in parameters.items()
            if name in names_in(str(keys.get("value")))
        ]
        places += in_formulas.get(name, [])
        places += [place for place, one in listed if one == name and place[2:3] == ("correlations",)]
        if users := uses_in_words(settings, [place for place in places if place[:2] not in alone]):
            raise InputError(
                f'"{name}" cannot be deleted while it is in use. First take it out of: {listing(users)}.'
            )


def _apply(workspace: Workspace, settings: Settings, renames: Renames | None = None) -> None:
    def on_the_shelf(last: Settings) -> Settings:
        with suppress(InputError):
            return rename_parameters(last, renames or {})
        return last

    Named(settings)  # It checks the distributions, even while there is no model.
    workspace.apply(settings)
    if renames:
        workspace.shelf = workspace.shelf.edited(on_the_shelf)


def _what_was_read(pasted: Pasted) -> str:
    drawn = sum("distribution" in keys for keys in pasted.parameters.values())
    parts = [counted(len(pasted.parameters), "parameter")] if pasted.parameters else []
    if drawn:
        parts[0] += f" ({drawn} with a distribution)"
    for block in pasted.correlations:
        what = "covariance" if "covariance" in block else "correlations"
        parts.append(f"the {what} of {listing(block['parameters'])}")
    parts += [f"the look-up table {name}" for name in pasted.tables]
    notes = [f"{text}: {listing(names, 12)}." for text, names in pasted.notes.items()]
    return " ".join([f"The block was read as {'; '.join(parts)}.", *notes])
