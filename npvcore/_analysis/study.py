"""The files of an analysis, and everything computed from them that is worth keeping."""

from collections.abc import Mapping
from copy import copy

from npvcore._analysis.analysis import Analysis
from npvcore._core.memo import Memo
from npvcore._data.files.file import File
from npvcore._data.files.reading import read_table, sheets_of
from npvcore._data.files.table import Sheet, Table
from npvcore._data.histories.loading import load
from npvcore._data.life_tables.files import LifeTables
from npvcore._estimation.bootstrap import Progress
from npvcore._models.build import builder
from npvcore._models.records.cohort import Cohort
from npvcore._settings.schema import Data, Settings


class Study:
    """A file is read once, checked once for each diagram, and fitted once for each model."""

    def __init__(
        self,
        data: File,
        ledger: File | None = None,
        scores: File | None = None,
        *,
        life_tables: Mapping[str, File] | None = None,
    ) -> None:
        """``life_tables`` are by the names that the settings give them."""
        self.data, self.ledger, self.scores = data, ledger, scores
        self.life_tables = LifeTables(life_tables or {})
        self._tables, self._sheets, self._cohorts = Memo(8), Memo(3), Memo(2)

    def with_ledger(self, ledger: File | None) -> "Study":
        """The same histories, not read again, with other bills."""
        return self._with(ledger, self.scores)

    def with_scores(self, scores: File | None) -> "Study":
        return self._with(self.ledger, scores)

    def with_life_tables(self, files: Mapping[str, File]) -> "Study":
        """With all that has been computed, and these beside the life tables that it has."""
        study = copy(self)
        study.life_tables = LifeTables({**self.life_tables.files, **files})
        return study

    def _with(self, ledger: File | None, scores: File | None) -> "Study":
        study = Study(self.data, ledger, scores)
        study._tables, study._sheets, study.life_tables = self._tables, self._sheets, self.life_tables
        return study

    def forget(self) -> None:
        """Free all but the files."""
        for memo in (self._tables, self._sheets, self._cohorts):
            memo.clear()

    def table(self, data: Data) -> Table:
        return self.read(self.data, data.sheet, data.encoding)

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
        return self._sheets.get(file, lambda: sheets_of(file))

    def cohort(self, settings: Settings) -> Cohort:
        data = settings.data
        settings = Settings(data=data.without("accrual"), diagram=settings.diagram.without("positions"))
        return self._cohorts.get(
            settings,
            lambda: Cohort(
                *load(self.table(data), self.ledger_table(data), settings, self.scores_table(data))
            ),
        )

    def analyse(self, settings: Settings, wait: bool = True, progress: Progress | None = None) -> Analysis:
        return Analysis.of(builder(self.cohort(settings), self.life_tables), settings, wait, progress)

    def read(self, file: File, sheet: str | None, encoding: str | None, key: str = "data.sheet") -> Table:
        return self._tables.get((file, sheet, encoding), lambda: read_table(file, sheet, encoding, key))
