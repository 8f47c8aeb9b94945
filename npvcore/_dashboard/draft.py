"""Files that are being read, before they replace the analysis in hand."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from npvcore._analysis.cohort import Cohort
from npvcore._analysis.project import with_file_names
from npvcore._analysis.study import Study
from npvcore._data.files.reading import File, read_table, sheet_names
from npvcore._data.layouts import guessing
from npvcore._data.layouts.roles import LAYOUTS, LEDGER, Roles
from npvcore._errors import InputError
from npvcore._settings.parsing import as_dict, changed, parse
from npvcore._settings.schema import Settings

_CARRIED_OVER = ("discount_rate", "effect_discount_rate", "compounding")


@dataclass(frozen=True)
class Draft:
    study: Study
    reading: Settings
    """How the files are read, with the diagram left to the data."""
    earlier: Settings
    """The settings in hand, whose diagram, prices and models can be kept."""
    keeps_earlier: bool
    is_guess: bool = True

    @classmethod
    def guessed(cls, file: File, earlier: Settings, keeps_earlier: bool) -> "Draft":
        study = Study(file)
        reading = parse({"data": {"sheet": _data_sheet(file)}})
        return cls(study, reading, earlier, keeps_earlier).guess()

    @classmethod
    def as_read(cls, study: Study, settings: Settings) -> "Draft":
        """To correct how the files in hand are read, or to supply those of a project saved without them."""
        states, is_wide = settings.diagram.states, settings.data.layout == "wide"
        labels = settings.data.labels | ({"Start": states[0]} if states and is_wide else {})
        if study.ledger is None and settings.data.ledger and settings.data.ledger == settings.data.file:
            study = study.with_ledger(study.data)  # The bills are another sheet of the same workbook.
        return cls(study, parse({"data": as_dict(settings.data) | {"labels": labels}}), settings, True, False)

    def guess(self, layout: str | None = None) -> "Draft":
        """Guess again, for a layout if one is given. A file that cannot be read yet keeps its settings."""
        try:
            table = self.study.table(self.reading.data)
        except InputError:
            return self
        states = (self.earlier.diagram.states or ()) if self.keeps_earlier else ()
        guess = (
            guessing.guess_for_layout(table, layout, states) if layout else guessing.guess_data(table, states)
        )
        guess["columns"] = _every_role(LAYOUTS[guess["layout"]], guess["columns"])
        return replace(self.with_data(**guess, exclude=[]), is_guess=True)

    def keeping_earlier_if_it_fits(self) -> "Draft":
        """A corrected copy of the file in hand should not cost the analyst their prices."""
        kept = replace(self, keeps_earlier=True).guess().with_data(labels=self.earlier.data.labels)
        try:
            kept.study.analyse(kept.finished(), wait=False)
        except InputError:
            return self
        return kept

    def with_data(self, **keys: Any) -> "Draft":
        return replace(self, reading=changed(self.reading, data=keys))

    def with_ledger(self, ledger: File | None, sheet: str | None = None) -> "Draft":
        draft = replace(self, study=self.study.with_ledger(ledger))
        if ledger is None:
            return draft.with_data(ledger_sheet=None, ledger_columns={})
        if not self.is_guess and sheet is None and self.study.ledger is None and self.reading.data.ledger:
            return draft
        draft = draft.with_data(ledger_sheet=sheet or _data_sheet(ledger))
        table = draft.study.ledger_table(draft.reading.data)
        assert table is not None
        return draft.with_data(ledger_columns=_every_role(LEDGER, guessing.guess_columns(table, LEDGER)))

    def cohort(self) -> Cohort:
        return self.study.cohort(self._settings())

    def finished(self) -> Settings:
        """Settings that the data support, with the earlier horizon if they reach it."""
        settings, cohort = self._settings(), self.cohort()
        horizon = settings.valuation.horizon
        if horizon is None or horizon > cohort.reach.min() * (1 + 1e-9):
            horizon = cohort.suggested_horizon()
        model = {"method": "regression"} if cohort.histories.stays.cost_unknown.any() else {}
        currency = (self.is_guess and cohort.account.currency) or settings.valuation.currency
        valuation = {"horizon": horizon, "currency": currency}
        return with_file_names(changed(settings, valuation=valuation, model=model), self.study)

    def _settings(self) -> Settings:
        data = as_dict(self.reading.data)
        if not self.keeps_earlier:
            valuation = {key: getattr(self.earlier.valuation, key) for key in _CARRIED_OVER}
            return parse({"data": data, "valuation": valuation})
        return parse(as_dict(self.earlier) | {"data": data})


def _every_role(roles: Roles, columns: Mapping[str, str]) -> dict[str, str]:
    """With an empty name for each role that has no column, so that what is shown is what is used."""
    return {role: columns.get(role, "") for role in roles.every}


def _data_sheet(file: File) -> str | None:
    """The first sheet that looks like a table of patients, rather than a cover or notes; else the widest."""
    names, widths = sheet_names(file), {}
    for name in names if len(names) > 1 else ():
        with suppress(InputError):
            table = read_table(file, name)
            widths[name] = len(table.columns)
            if "id" in guessing.guess_columns(table, LEDGER):
                return name
    return max(names, key=lambda name: widths.get(name, 0), default=None)
