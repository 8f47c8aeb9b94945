"""Taking a life table into use, from wherever it is offered."""

from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File
from npvcore._data.life_tables.table import entries_of
from npvcore._errors import Path
from npvcore._models.extrapolation.matching import usual_columns
from npvcore._settings.lifetime import Extrapolation, Population
from npvcore._settings.parsing import remedied

_AS_THEY_ARE = [
    *(("extrapolation", key) for key in Extrapolation.spelt()),
    *(("population", key) for key in Population.spelt()),
]
"""A table brings no recommended setting with it."""


def receive(workspace: Workspace, file: File) -> tuple[str, ...]:
    """The names to use it by. A file for one sex joins the last one, if that was for the other."""
    assert workspace.study is not None
    sexes, (last, its_sexes) = (
        {entry.sex for entry in entries_of(file)},
        workspace.view.get("life table", ("", set())),
    )
    is_pair = len(sexes) == len(its_sexes) == 1 and sexes | its_sexes == {"female", "male"}
    name, number = file.name, 1
    while name in workspace.study.life_tables.files:  # A scenario may still use that one.
        number += 1
        name = f"{number} {file.name}"
    workspace.study = workspace.study.with_life_tables({name: file})
    workspace.apply(workspace.settings)  # The analysis in hand must know of it.
    workspace.view["life table"] = (name, sexes)
    return (last, name) if is_pair else (name,)


def upload(workspace: Workspace, file: File) -> None:
    use(workspace, receive(workspace, file))


def use(workspace: Workspace, names: tuple[str, ...]) -> None:
    """With the usual columns for any age or sex that is not yet given; or none, if there are no names."""
    if not names:
        workspace.switch_off("life table")
        return
    last, population = workspace.shelf.last_on.get("life table"), workspace.settings.population
    is_back = not population.life_table and last and last.population.life_tables == names
    changes: dict[Path, object] = {("population", "life_table"): names[0] if len(names) == 1 else list(names)}
    changes |= {("population", key): None for key in ("period", "place", "rates_per") if not is_back}
    usual = usual_columns(workspace.cohort, population) if workspace.cohort else {}
    with workspace.asking_whom(remedied(workspace.settings, changes), _AS_THEY_ARE):
        workspace.switch_on("life table", usual, changes)
