"""The life tables that an analysis has at hand, each read once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain

from npvcore._core.memo import Memo
from npvcore._data.files.file import File
from npvcore._data.life_tables.table import (
    BUILT_IN,
    LifeTable,
    built_in,
    built_in_name,
    entries_of,
    life_table,
)
from npvcore._errors import Finding, Remedy, refusal
from npvcore._settings.lifetime import Population


@dataclass(frozen=True, eq=False)
class LifeTables:
    """The files that an analysis may name as its life table. No name is ever opened as a path."""

    files: Mapping[str, File] = field(default_factory=dict)
    _read: Memo = field(default_factory=Memo)

    def table(self, settings: Population) -> LifeTable | None:
        if not (files := [self._file(name) for name in settings.life_tables]):
            return None

        def compute() -> LifeTable:
            each = [self._read.get(file, lambda: entries_of(file)) for file in files]  # noqa: B023
            return life_table(list(chain(*each)), " and ".join(file.name for file in files), settings)

        return self._read.get((*files, settings.period, settings.place, settings.rates_per), compute)

    def _file(self, name: str) -> File:
        if name in self.files:
            return self.files[name]
        if (known := built_in_name(name)) is not None:
            return built_in(known)
        text = f'The life table "{name}" is not at hand. Give its file, or use one that is built in.'
        remedies = (
            Remedy.setting(f"Use the {key[:2].upper()} table", "population.life_table", key)
            for key in BUILT_IN
        )
        raise refusal(Finding(text, tuple(remedies), "population.life_table"))


NO_LIFE_TABLES = LifeTables()
