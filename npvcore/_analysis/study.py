"""The files of an analysis, and everything computed from them that is worth keeping."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from itertools import count

from npvcore._analysis.analysis import Analysis
from npvcore._core.memo import Memo
from npvcore._data.eq5d.own import own_value_set
from npvcore._data.eq5d.value_sets import KEY, VALUE_SETS, ValueSet, names_a_file
from npvcore._data.files.combining import stacked, with_derived, with_patients
from npvcore._data.files.file import File
from npvcore._data.files.reading import read_table, sheets_of
from npvcore._data.files.table import Sheet, Table
from npvcore._data.histories.loading import load
from npvcore._data.life_tables.files import LifeTables
from npvcore._errors import Finding, InputError, refusal, unknown_name
from npvcore._estimation.bootstrap import Progress
from npvcore._models.build import builder
from npvcore._models.records.cohort import Cohort
from npvcore._settings.data import Data
from npvcore._settings.schema import Settings

_OF_A_TABLE = (
    "sheet",
    "more_sheets",
    "patients_sheet",
    "encoding",
    "sums",
    "joined",
    "blank_codes",
    "decimal",
)


class Study:
    """A file is read once, checked once for each diagram, and fitted once for each model."""

    def __init__(
        self,
        data: File,
        ledger: File | None = None,
        scores: File | None = None,
        *,
        own_tables: Mapping[str, File] | None = None,
    ) -> None:
        """``own_tables`` are life tables and value sets, by the names that the settings give them."""
        self.data, self.ledger, self.scores = data, ledger, scores
        self.life_tables = LifeTables(own_tables or {})
        self._memo = Memo()

    @classmethod
    def without_records(cls, own_tables: Mapping[str, File] | None = None) -> "Study":
        """For a Markov cohort model, whose file of histories is none."""
        return cls(File("", b""), own_tables=own_tables)

    @property
    def has_patients(self) -> bool:
        return bool(self.data.name)

    @property
    def own_tables(self) -> Mapping[str, File]:
        return self.life_tables.files

    def free_name(self, file: File) -> str:
        """For one more table. A scenario may still use an earlier one of its name."""
        names = (f"{number} {file.name}" if number > 1 else file.name for number in count(1))
        return next(name for name in names if name not in self.own_tables)

    def with_ledger(self, ledger: File | None) -> "Study":
        """The same histories, not read again, with other bills."""
        return self._with(ledger=ledger)

    def with_scores(self, scores: File | None) -> "Study":
        return self._with(scores=scores)

    def with_own_tables(self, files: Mapping[str, File]) -> "Study":
        """With all that has been computed, and these beside the tables that it has."""
        return self._with(life_tables=LifeTables({**self.own_tables, **files}))

    def _with(self, **files: object) -> "Study":
        study = copy(self)
        vars(study).update(files)
        return study

    def forget(self) -> None:
        """Free all but the files."""
        self._memo.clear()

    def table(self, data: Data) -> Table:
        def combined() -> Table:
            table = self.read(self.data, data.sheet, data.encoding)
            if data.more_sheets:
                names = self._distinct_sheets(self.data, data.sheet, data.more_sheets, "data.more_sheets")
                table = stacked({name: self.read(self.data, name, data.encoding) for name in names})
            if data.patients_sheet:
                patients = self.read(self.data, data.patients_sheet, data.encoding, "data.patients_sheet")
                table = with_patients(table, patients, data.patients_sheet)
            return with_derived(table, data)

        if not (data.more_sheets or data.patients_sheet or data.sums or data.joined):
            return self.read(self.data, data.sheet, data.encoding)
        return self._memo.get(("combined", data.only(*_OF_A_TABLE)), combined)

    def ledgers(self, data: Data) -> list[tuple[Table, dict[str, str]]]:
        """Each table of bills, with its choice of columns."""
        first, more = self.ledger_table(data), [entry.sheet for entry in data.more_bills]
        found = [] if first is None else [(first, data.ledger_columns)]
        if more:
            self._distinct_sheets(self.ledger, data.ledger_sheet, more, "data.more_bills")
        for entry in data.more_bills:
            table = self.read(self.ledger or self.data, entry.sheet, data.encoding)
            found.append((replace(table, name=f'the sheet "{entry.sheet}" of {table.name}'), entry.columns))
        return found

    def _distinct_sheets(
        self, file: File | None, first: str | None, more: Sequence[str], key: str
    ) -> list[str]:
        if file is None or first is None or not self.sheets(file) or len({first, *more}) <= len(more):
            text = "Further sheets need a workbook, and a first sheet that is named. List each sheet once."
            raise InputError(text, setting=key)
        return [first, *more]

    def ledger_table(self, data: Data) -> Table | None:
        if self.ledger is None:
            return None
        return self.read(self.ledger, data.ledger_sheet, data.encoding, "data.ledger_sheet")

    def scores_table(self, data: Data) -> Table | None:
        """A sheet of scores with no file of its own is in the histories' workbook."""
        if self.scores is None and not data.scores_sheet:
            return None
        return self.read(
            self.scores or self.data, data.scores_sheet or None, data.encoding, "data.scores_sheet"
        )

    def sheets(self, file: File) -> list[Sheet]:
        return self._memo.get(("sheets", file), lambda: sheets_of(file))

    def cohort(self, settings: Settings) -> Cohort:
        data = settings.data
        # In a table of visits, a model of the scores also says how long a survivor is followed.
        is_modelled = data.layout == "visits" and settings.valuation.measured_utilities == "model"
        read = ["measured_utilities"] * is_modelled + ["price_year", "price_index"] * data.inflate_bills
        valuation, value_set = settings.valuation.only(*read), self.value_set(settings)
        settings = Settings(
            data=data.without("accrual"),
            diagram=settings.diagram.without("positions"),
            valuation=valuation,
            population=settings.population.only(*value_set.population_keys if value_set else ()),
        )

        def compute() -> Cohort:
            found = load(self.table(data), self.ledgers(data), settings, self.scores_table(data), value_set)
            return Cohort(*found, self._memo)

        return self._memo.get(("cohort", self.ledger, self.scores, settings, value_set), compute)

    def value_set(self, settings: Settings) -> ValueSet | None:
        if (name := settings.valuation.value_set) is None or not settings.data.has_answers:
            return None
        if names_a_file(name):
            return self.own_value_set(name)
        if name.casefold() not in VALUE_SETS:
            raise unknown_name("value set", name, list(VALUE_SETS), KEY)
        return VALUE_SETS[name.casefold()]

    def own_value_set(self, name: str) -> ValueSet:
        if (file := self.own_tables.get(name)) is None:
            text = f'The value set "{name}" is not at hand. Give its file, or use a published one.'
            choices = {one.label: one.name for one in VALUE_SETS.values()}
            raise refusal(Finding.choice(text, KEY, choices, "warning"))
        return self._memo.get(("value set", file), lambda: own_value_set(file))

    def analyse(self, settings: Settings, wait: bool = True, progress: Progress | None = None) -> Analysis:
        return Analysis.of(
            builder(self.cohort if self.has_patients else self._memo, self.life_tables),
            settings,
            wait,
            progress,
        )

    def read(self, file: File, sheet: str | None, encoding: str | None, key: str = "data.sheet") -> Table:
        return self._memo.get(
            ("table", file, sheet, encoding), lambda: read_table(file, sheet, encoding, key)
        )
