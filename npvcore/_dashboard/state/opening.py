"""Replacing the work: with a demo, a saved project, the analyst's files, or an empty model or tree."""

from dataclasses import replace

from npvcore._analysis.projects import opening, project
from npvcore._analysis.study import Study
from npvcore._dashboard.state import choices, replacing
from npvcore._dashboard.state.choices import HORIZON, STARTING, Choices
from npvcore._dashboard.state.draft import Draft, InHand
from npvcore._dashboard.state.history import Work
from npvcore._dashboard.state.shelf import Shelf
from npvcore._dashboard.state.tree_parts import of_the_tree
from npvcore._dashboard.state.workspace import Workspace, diagram_without_data
from npvcore._data.files.file import File
from npvcore._errors import InputError
from npvcore._settings.editing import without_markov_model
from npvcore._settings.parsing import changed, remedied
from npvcore._settings.schema import Settings

FIRST_STEP = "first step"
"""In the view, while the step after an upload is open."""
USUAL_HORIZON = 20
_NEW_MODEL = {"arms": ["Usual care", "Treatment"], "cycle": 1}


def adopt(
    workspace: Workspace, study: Study | None, settings: Settings = STARTING, demo: str | None = None
) -> None:
    """Replace the work, and name the analyst's choices that are not kept."""
    draft = workspace.draft if workspace.draft and workspace.draft.study is study else None
    chosen = draft.to_keep if draft else _chosen(workspace)
    shelf = Shelf()
    view = {key: value for key, value in workspace.view.items() if key.startswith("learn")}
    if draft and draft.guess and not draft.keeps_earlier:
        settings = changed(settings, report={"title": draft.study.table(settings.data).title})
        view[FIRST_STEP] = {}
    elif draft and workspace.awaited:
        view["next page"] = "overview"
    elif draft and draft.keeps_earlier and (study is workspace.study or not workspace.demo):
        demo = workspace.demo
        shelf = workspace.shelf.edited(draft.renamed)
    workspace.restore(Work(study, settings, demo, shelf=shelf))
    workspace.view = view
    workspace.wants_bootstrap = bool(study and settings.inference.bootstrap)
    workspace.loss = None
    workspace.mended = ()
    workspace.say_not_kept(chosen)


def open_demo(workspace: Workspace, name: str) -> None:
    adopt(workspace, *opening.open_demo(name), demo=name)
    workspace.mark_saved()


def open_project(workspace: Workspace, file: File) -> None:
    """One that was saved without its data awaits them."""
    opened = project.unpack(file)
    if opened.study is None and opened.settings.data.file:
        workspace.awaited = opened
        workspace.draft = None
        return
    if opened.study is None:
        diagram_without_data(opened.settings)  # It refuses one that is unsound.
    try:
        adopt(workspace, opened.study, opened.settings)
    except InputError:
        workspace.draft = None
        if opened.study and opened.study.has_patients:  # The Data page offers the remedies.
            workspace.draft = Draft.as_read(opened.study, opened.settings)
        raise
    workspace.mark_saved()
    if opened.study:
        workspace.view["next page"] = next_page(workspace)


def next_page(workspace: Workspace) -> str:
    return "prices" if workspace.waiting else "tree" if workspace.unfinished else "overview"


def start_markov(workspace: Workspace) -> None:
    """An empty model, with the analyst's choices that suit any. A diagram with no data is kept."""
    has_begun = workspace.study or workspace.settings.tree
    settings = choices.afresh(_chosen(workspace)) if has_begun else workspace.settings
    horizon = settings.valuation.horizon if has_begun or settings.diagram.states else None
    adopt(workspace, None, settings)
    workspace.apply(
        remedied(settings, {HORIZON: horizon or USUAL_HORIZON, ("model",): None, ("cohort",): _NEW_MODEL})
    )
    workspace.view["next page"] = "diagram"


def start_tree(workspace: Workspace) -> None:
    """Two arms with no branches, and the analyst's choices that suit any model."""
    settings = choices.afresh(_chosen(workspace))
    tree = {"arms": _NEW_MODEL["arms"]}
    settings = remedied(settings, {HORIZON: None, ("model",): None, ("tree",): tree})
    adopt(workspace, Study.without_records(), settings)
    workspace.view["next page"] = "tree"


def upload(workspace: Workspace, file: File, keeps_tree: bool = False) -> None:
    """A project is opened. Patients' records become a draft, which is checked before it is adopted.

    The analyst's own tree stays in front of them, and with ``keeps_tree`` so does a demo's.
    """
    if file.extension in (project.EXTENSION, "toml"):
        open_project(workspace, file)
    elif awaited := workspace.awaited:
        workspace.draft = Draft.as_read(Study(file, own_tables=awaited.own_tables), awaited.settings)
    else:
        workspace.draft = replace(_guessed(workspace, file), keeps_tree=keeps_tree or workspace.is_own_work)
        if workspace.is_own_work and (in_hand := _in_hand(workspace)):
            workspace.draft = replacing.by_its_looks(replace(workspace.draft, in_hand=in_hand))


def reread(workspace: Workspace) -> None:
    assert workspace.study is not None
    draft = Draft.as_read(workspace.study, workspace.with_diagram)
    workspace.draft = replace(draft, in_hand=_in_hand(workspace))


def _guessed(workspace: Workspace, file: File) -> Draft:
    """A diagram that was drawn before there were any data or numbers is kept, with its prices."""
    settings, study = workspace.settings, workspace.study
    is_bare = study is None or bool(settings.cohort and not settings.cohort.transitions)
    # A note such as "simulated" belongs to the data that it was written for.
    earlier = without_markov_model(changed(workspace.with_diagram, report={"data_note": ""}))
    chosen = {path: value for path, value in _chosen(workspace).items() if path[0] != "cohort"}
    if workspace.demo:
        earlier = choices.with_prices_of(earlier, choices.afresh(chosen))
        earlier = remedied(earlier, of_the_tree(settings, False)) if settings.tree else earlier
    own_tables = study.own_tables if study else None
    return Draft.guessed(file, earlier, is_bare and bool(settings.diagram.states), own_tables, chosen)


def _chosen(workspace: Workspace) -> Choices:
    """What the analyst set, as against a demo, a default or what the data suggested."""
    unchosen = STARTING
    if workspace.demo:
        unchosen = opening.open_demo(workspace.demo)[1]
    elif workspace.is_tree_alone:
        unchosen = remedied(STARTING, {HORIZON: None})
    elif cohort := workspace.cohort:
        horizon = cohort.suggested_horizon()
        intervals = cohort.suggested_intervals(horizon)
        unchosen = changed(STARTING, valuation={"horizon": horizon}, model={"intervals": intervals})
    return choices.changes_between(unchosen, workspace.settings)


def _in_hand(workspace: Workspace) -> InHand | None:
    if not (workspace.study and workspace.cohort):
        return None
    return InHand(workspace.study, workspace.settings, workspace.shelf.curves_aside(workspace.settings))
