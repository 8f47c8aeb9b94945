"""The files of an analysis, and everything computed from them that is worth keeping."""

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.cohort import Cohort
from npvcore._analysis.memo import Memo
from npvcore._data.files.reading import File, read_table
from npvcore._data.files.table import Table
from npvcore._data.histories.loading import load
from npvcore._errors import InputError
from npvcore._estimation.bootstrap import Progress
from npvcore._settings.schema import Data, Settings


class Study:
    """A file is read once, checked once for each diagram, and fitted once for each model."""

    def __init__(self, data: File, ledger: File | None = None) -> None:
        self.data, self.ledger = data, ledger
        self._tables, self._cohorts = Memo(3), Memo(2)

    def with_ledger(self, ledger: File | None) -> "Study":
        """The same histories, not read again, with other bills."""
        study = Study(self.data, ledger)
        study._tables = self._tables
        return study

    def table(self, data: Data) -> Table:
        return self._read(self.data, data.sheet, data.encoding)

    def ledger_table(self, data: Data) -> Table | None:
        try:
            return None if self.ledger is None else self._read(self.ledger, data.ledger_sheet, data.encoding)
        except InputError as error:
            error.setting = "data.ledger_sheet" if error.setting == "data.sheet" else error.setting
            raise

    def cohort(self, settings: Settings) -> Cohort:
        data = settings.data
        key = (data.model_dump_json(), settings.diagram.model_dump_json(exclude={"positions"}))
        return self._cohorts.get(
            key, lambda: Cohort(*load(self.table(data), self.ledger_table(data), settings))
        )

    def analyse(self, settings: Settings, wait: bool = True, progress: Progress | None = None) -> Analysis:
        return Analysis(self.cohort(settings), settings, wait, progress)

    def _read(self, file: File, sheet: str | None, encoding: str | None) -> Table:
        return self._tables.get((file, sheet, encoding), lambda: read_table(file, sheet, encoding))
