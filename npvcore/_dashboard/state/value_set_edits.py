"""Taking in the analyst's own value set, for the analysis in hand or for files that are being read."""

from contextlib import suppress
from dataclasses import replace

from npvcore._analysis.projects.project import base_name, named_value_sets
from npvcore._analysis.study import Study
from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.eq5d.own import own_value_set
from npvcore._data.eq5d.value_sets import ValueSet, names_a_file
from npvcore._data.files.file import File
from npvcore._errors import InputError
from npvcore._settings.schema import Settings

_KNOWN = "value sets"
"""In the view: the names of those that were uploaded or named, so that each stays a choice."""


def upload(workspace: Workspace, file: File) -> None:
    """One that only a scenario was waiting for does not become the main analysis's."""
    assert workspace.study is not None
    name, file = _named(file, workspace.study, workspace.settings)
    workspace.study = workspace.study.with_own_tables({name: file})
    workspace.apply(workspace.settings)  # The analysis in hand must know of it.
    workspace.view.setdefault(_KNOWN, []).append(name)
    if name not in named_value_sets(workspace.settings):
        workspace.change(valuation={"value_set": name})


def drafted(draft: Draft, file: File) -> Draft:
    name, file = _named(file, draft.study, draft.earlier)
    guess = draft.guess and replace(draft.guess, files=draft.guess.files.with_own_tables({name: file}))
    return replace(draft, study=draft.study.with_own_tables({name: file}), guess=guess).with_value_set(name)


def at_hand(workspace: Workspace, study: Study) -> dict[str, ValueSet]:
    found, known = {}, workspace.view.setdefault(_KNOWN, [])
    known += [name for name in named_value_sets(workspace.settings) if name not in known]
    for name in known:
        with suppress(InputError):
            found[name] = study.own_value_set(name)
    return found


def _named(file: File, study: Study, settings: Settings) -> tuple[str, File]:
    """As the settings name it, if they lack it. A file that is no value set is refused."""
    own_value_set(file)
    file = file if names_a_file(file.name) else File(f"{file.name}.csv", file.content)
    lacking = [name for name in named_value_sets(settings) if name not in study.own_tables]
    return next((name for name in lacking if base_name(name) == file.name), study.free_name(file)), file
