"""The named parameters as named cells, and the look-up tables as named ranges."""

from collections import defaultdict
from collections.abc import Callable, Iterable

from npvcore._analysis.analysis import Analysis
from npvcore._formulas.formula import Formula
from npvcore._formulas.functions import Table
from npvcore._parameters.parameter import Parameter, Place
from npvcore._reporting.live.expressions import Expressions
from npvcore._reporting.live.input_rows import BY_CYCLE, as_shown, begin_section, describe, form_of, remark
from npvcore._reporting.live.names import workbook_names
from npvcore._reporting.live.sheet import PLAIN, Sheet
from npvcore._reporting.live.terms import Term, absolute, ranged
from npvcore._settings.names import name_of

CHANGED = "A fixed parameter or table was changed, and the traces cannot follow it. See Checks."
UNSORTED = "The keys of a look-up table do not rise. See Checks."
IMPOSSIBLE = "A formula gives an impossible value. See Checks."
_NAMED = "Formulas call each of these cells by its name."
_TIMED = f' One that is "{BY_CYCLE}" depends on time, and is a column of each trace that uses it.'
Faults = dict[str, list[tuple[str, Term]]]
"""For each reason to give no figure: its possible causes, each with an amount that is then above 0."""


class Parameters:
    """Writes their section of the sheet of inputs, and the sheet of tables.

    ``is_live`` says whether the workbook follows the formula at a place. All that any other reaches is fixed,
    since a change of it would move some results and not others.
    """

    def __init__(self, sheet: Sheet, analysis: Analysis, is_live: Callable[[Place, Formula], bool]) -> None:
        settings = analysis.settings
        self.scope = settings.scope
        self._settings = settings
        self._names = workbook_names([*settings.parameters, *settings.tables])
        self._used: set[str] = set()
        self.fixed: dict[str, Place] = {}
        """Each with the first setting that makes it so."""
        for place, amount in settings.without("budget").formulas:
            reached = [name for name, _ in (*amount.formula.steps, *amount.formula.tables)]
            self._used.update(reached)
            if not is_live(place, amount.formula):
                self.fixed = dict.fromkeys(reached, place) | self.fixed
        self.faults: Faults = defaultdict(list)
        tables = {name: Term(self._names[name], rows) for name, rows in settings.tables.items()}
        if tables:
            self._write_tables(Sheet(sheet.book, "Tables", 14))
        self.expressions = Expressions(sheet.book, tables)
        if settings.parameters:
            has_times = len(self.scope.values) < len(settings.parameters)
            begin_section(sheet, "Parameters", _NAMED + (_TIMED if has_times else ""))
        for name, parameter in analysis.inputs.named.every.items():
            self._write(sheet, name, parameter)

    def named(self, name: str) -> Term:
        """The cell of one that does not depend on time."""
        return Term(self._names[name], self.scope.values[name])

    def worked(self, formula: Formula) -> Term:
        """One that does not depend on time."""
        return self.expressions.of(formula.tree, self.named)

    def _write(self, sheet: Sheet, name: str, parameter: Parameter) -> None:
        entry = self._settings.parameters[name]
        formula = self.scope.formula(entry.definition) if isinstance(entry.definition, str) else None
        label = ": ".join(filter(None, (name, entry.label)))
        label += f" ({entry.unit})" if entry.unit else ""
        if formula and formula.times:
            remark(sheet, as_shown(formula), entry.source)
            sheet.add(label, [BY_CYCLE])
            return
        remark(sheet, *self._notes(name), as_shown(formula), entry.source)
        if not parameter.formula:
            describe(sheet, parameter)
        look = "fixed" if name in self.fixed else "formula" if parameter.formula else "input"
        amount = self.worked(formula) if formula else parameter.value
        (cell,) = sheet.add(label, [amount], form_of(parameter.unit), look)
        sheet.named(self._names[name], cell)
        if name in self.fixed:
            change = absolute(self.named(name) - parameter.value) / max(abs(parameter.value), 1e-6)
            self.faults[CHANGED].append((f"{name} is as it was exported", change))

    def _notes(self, name: str) -> Iterable[str]:
        if name in self.fixed:
            yield f"Fixed, since the traces cannot follow {name_of(self.fixed[name])}"
        if name not in self._used:
            yield "No result here uses it"
        if self._names[name] != name:
            yield f"Named {self._names[name]} here"

    def _write_tables(self, sheet: Sheet) -> None:
        sheet.line("Look-up tables", "title")
        sheet.notes(
            self._settings.report.data_note,
            "A formula takes the value of the last row whose key is at most its own, so the keys must rise. "
            "To add a row, insert it between two others.",
        )
        for name, rows in self._settings.tables.items():
            sheet.line(name)
            sheet.notes(" · ".join(self._notes(name)))
            self._write_table(sheet, name, rows)

    def _write_table(self, sheet: Sheet, name: str, rows: Table) -> None:
        """A fixed one has a copy beside it, by which a change is found."""

        def block(first: int, look: str) -> Term:
            return ranged(
                [
                    sheet.put(row, column, amount, PLAIN, look)
                    for row, pair in enumerate(rows, sheet.row)
                    for column, amount in enumerate(pair, first)
                ]
            )

        is_fixed = name in self.fixed
        copy = ["Key as exported", "Value as exported"] if is_fixed else []
        sheet.header(["Key", "Value", *copy], texts=0)
        table = sheet.named(self._names[name], block(0, "fixed" if is_fixed else "input"))
        if is_fixed:
            changes = Term(f"SUMPRODUCT(--({table}<>{block(2, 'fixed')}))", 0.0)
            self.faults[CHANGED].append((f"{name} is as it was exported", changes))
        elif len(rows) > 1:
            earlier = f"INDEX({table},1,1):INDEX({table},ROWS({table})-1,1)"
            later = f"INDEX({table},2,1):INDEX({table},ROWS({table}),1)"
            falls = Term(f"SUMPRODUCT(--({later}<={earlier}))", 0.0)
            self.faults[UNSORTED].append((f"The keys of {name} rise", falls))
        sheet.row += len(rows)
