"""Interpreting a table's columns as names, numbers and dates."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npvcore._arrays import Floats, Ints, Mask
from npvcore._data.files.dates import read_date, spelled_date
from npvcore._data.files.numbers import CURRENCY, currencies, decimal_marks, odd_cells, read_numbers
from npvcore._data.files.placeholders import as_blank
from npvcore._data.files.sheet_marks import ERROR
from npvcore._data.files.table import Table
from npvcore._errors import Finding, InputError, Remedy, listing, refusal
from npvcore._settings.data import UNITS_PER_YEAR, Data
from npvcore._words import clean_name as clean_name
from npvcore._words import in_digits
from npvcore._words import name_key as name_key

BLANKS = ("NA", "N/A", "n/a", "na", "#N/A", "NaN", "nan", "NaT", "NULL", "null", "<NA>", ".")
_ORDERS = {"dmy": "Day, month, year", "mdy": "Month, day, year", "ymd": "Year, month, day"}


@dataclass(frozen=True)
class Coded:
    """Text as indices into its distinct values; -1 is blank."""

    codes: Ints
    levels: list[str]

    def mapped(self, function: Callable[[str], int], blank: int = -1) -> Ints:
        return np.array([*map(function, self.levels), blank], dtype=np.int64)[self.codes]

    def renamed(self, function: Callable[[str], str | None]) -> "Coded":
        """Rename the levels, merging those that meet, and sort them; None makes a level blank."""
        levels = sorted({name for name in map(function, self.levels) if name is not None}, key=natural_order)
        index = {name: position for position, name in enumerate(levels)}
        return Coded(self.mapped(lambda name: index.get(function(name) or "", -1)), levels)

    @property
    def counts(self) -> list[int]:
        return list(np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:].tolist())

    def folded(self) -> "Coded":
        """Merge levels that differ only in letter case, under the commonest spelling."""
        spelling = {name.casefold(): name for _, name in sorted(zip(self.counts, self.levels, strict=True))}
        return self.renamed(lambda name: spelling[name.casefold()])


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts "Dose 9" before "Dose 10"."""
    return [(len(part), part) if part.isdigit() else (0, part) for part in re.split(r"(\d+)", name)]


class Cells:
    """Reads a table's columns, settling the decimal mark and the order of dates for the whole file."""

    def __init__(self, table: Table, settings: Data, id_column: str | None, is_ledger: bool = False) -> None:
        self.table = table
        self._settings = settings
        self._id_column = id_column
        self.is_ledger = is_ledger
        self.why_blank = ""
        """Follows "is blank" in a message about a covariate."""
        self.inferences: dict[str, str] = {}
        """By column, how a number that can be read in two ways was read."""
        self.doubts: dict[str, Finding] = {}
        """The same, where the evidence for that reading is thin."""

    def where(self, keep: Mask) -> "Cells":
        """Some of the rows. What is inferred from them is recorded here too."""
        part = Cells(self.table.where(keep), self._settings, self._id_column, self.is_ledger)
        part.inferences, part.doubts = self.inferences, self.doubts
        return part

    def text(self, column: str) -> pa.Array:
        """The cells as text, with null for a blank."""
        cells = self._array(column)
        if pa.types.is_floating(cells.type):
            with suppress(pa.ArrowInvalid):
                cells = cells.cast(pa.int64())
        if pa.types.is_integer(cells.type):
            return cells.cast(pa.string())
        cells = cells.cast(pa.string())
        return pc.if_else(pc.is_in(cells, pa.array(BLANKS)), pa.scalar(None, pa.string()), cells)

    def names(self, column: str, most: int, kind: str, labelled: bool = True) -> Coded:
        """The cells as one of a few names, refusing a column of too many, such as the id."""
        encoded = self.text(column).dictionary_encode()
        if len(encoded.dictionary) > 4 * most:
            raise too_many(column, len(encoded.dictionary), most, kind)
        if any(map(ERROR.fullmatch, encoded.dictionary.to_pylist())):
            self.refuse_errors(column)
        codes = encoded.indices.fill_null(-1).to_numpy().astype(np.int64)
        spelled = self.labels(column) if labelled else {}
        coded = Coded(codes, encoded.dictionary.to_pylist())
        coded = coded.renamed(lambda name: spelled.get(clean_name(name), clean_name(name))).folded()
        if len(coded.levels) > most:
            raise too_many(column, len(coded.levels), most, kind)
        return coded

    def labels(self, column: str) -> dict[str, str]:
        """The value labels, by their codes as `names` spells them."""
        labels = self.table.value_labels.get(column, {})
        return {clean_name(str(code)): clean_name(label) for code, label in labels.items()}

    def numbers(self, column: str) -> Floats:
        """The cells as numbers, NaN for a blank; anything else is refused."""
        values, unreadable = self.try_numbers(column)
        self._refuse_unreadable(column, unreadable, "is not a number", "Replace it with a number.")
        return values

    def amounts(self, column: str) -> Floats:
        """The cells as sums of money."""
        return self.numbers(column) * (self._settings.cost_multiplier or 1)

    def try_numbers(self, column: str) -> tuple[Floats, Mask]:
        """The numbers, and which cells hold something else."""
        cells = self._array(column)
        if pa.types.is_duration(cells.type):
            days = cells.to_numpy(zero_copy_only=False) / np.timedelta64(1, "D")
            return days / UNITS_PER_YEAR["days"] * UNITS_PER_YEAR[
                self._settings.time_unit or "days"
            ], np.isinf(days)
        if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
            values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            return values, np.isinf(values)
        text = self.text(column)
        try:
            values = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
            settled = self._settings.decimal != "," and not self.table.decimal_mark_in_doubt
        except pa.ArrowInvalid:
            settled = False
        if not settled:
            if len(signs := currencies(text)) > 1:
                raise InputError(
                    f'The column "{column}" of {self.table.name} mixes currencies ({listing(signs)}). '
                    "Convert the amounts to one currency."
                )
            values = self._read_text(column, text)
        return values, ~np.isfinite(values) & np.asarray(text.is_valid())

    def is_blank(self, column: str) -> bool:
        cells = pc.drop_null(self._array(column))
        return not len(cells) or (
            cells[0].as_py() in BLANKS and self.text(column).null_count == len(self.table)
        )

    def holds_dates(self, column: str) -> bool:
        kind = self.table.cells.schema.field(column).type
        if pa.types.is_temporal(kind):
            return not pa.types.is_duration(kind)
        filled = pc.drop_null(self.text(column) if pa.types.is_string(kind) else self._array(column))
        texts = [clean_name(str(cell)) for cell in filled[:50].to_pylist()]
        texts = [text for text in texts if not ERROR.fullmatch(text)]
        dated = sum(
            any(read_date(text, order) is not None for order in ("dmy", "mdy", "ymd")) for text in texts
        )
        return dated > len(texts) / 2

    def dates(self, columns: Sequence[str]) -> list[Floats]:
        """Days since 1970 for several columns, which share one order of day, month and year."""
        encoded = [self.text(column).dictionary_encode() for column in columns]
        texts = sorted({text for column in encoded for text in column.dictionary.to_pylist()})
        days = self._settle_date_order(texts)
        result = []
        for column, cells in zip(columns, encoded, strict=True):
            lookup = np.array([*(days[text] for text in cells.dictionary.to_pylist()), None], dtype=float)
            values = lookup[cells.indices.fill_null(-1).to_numpy()]
            unreadable = np.isnan(values) & np.asarray(cells.is_valid())
            self._refuse_unreadable(column, unreadable, "is not a date", "Write it as the other dates are.")
            result.append(values)
        return result

    def dates_or_numbers(self, column: str) -> Floats:
        return self.dates([column])[0] if self.holds_dates(column) else self.numbers(column)

    def require(self, column: str, blank: Mask) -> None:
        self.refuse(column, blank, "is blank", "Fill it in, or remove the row.")

    def refuse_errors(self, column: str) -> None:
        """A spreadsheet's error, such as #REF!, is neither a value nor a blank."""
        if not pa.types.is_string(self.table.cells[column].type):
            return
        marked = pc.match_substring_regex(self.table.cells[column], f"^({ERROR.pattern})$").fill_null(False)
        advice = "The value is not known. Mend the formula, or type the value in its place."
        self.refuse(column, np.asarray(marked), "is a spreadsheet error", advice)

    def refuse_declared_missing(self, column: str, matters: Mask, meaning: str) -> None:
        """For a column in which a blank has a ``meaning``, which a value that is unknown does not have."""
        codes = self.table.declared_missing.get(column)
        if codes is None or self._settings.declared_missing == "blank":
            return
        faulty, key = np.asarray(codes.is_valid()) & matters, "data.declared_missing"
        shown = listing(pc.unique(codes.filter(pa.array(faulty))).to_pylist(), 3)
        advice = f"That is no blank, which would mean {meaning}. Fill in the value, or leave the patient out."
        remedy = Remedy.setting(f"It does mean {meaning}", key, "blank")
        self.refuse(column, faulty, f"holds a code for a missing value: {shown}", advice, remedy, setting=key)

    def refuse(
        self,
        column: str,
        faulty: Mask,
        problem: str,
        advice: str,
        *remedies: Remedy,
        setting: str | None = None,
    ) -> None:
        """Refuse the file if any of a column's cells is ``faulty``."""
        if faulty.any():
            finding = self.finding(column, faulty, problem, advice)
            raise refusal(replace(finding, remedies=remedies, setting=setting))

    def finding(self, column: str, faulty: Mask, problem: str, advice: str) -> Finding:
        """About some cells, with the first one's value and every row and patient."""
        rows = self.table.rows[faulty].tolist()
        value = self.text(column)[int(np.argmax(faulty))].as_py()
        if self._id_column:
            patients = pc.unique(
                pc.drop_null(self.text(self._id_column).filter(pa.array(faulty)))
            ).to_pylist()
            who = f"; patient {listing(patients)}" if patients else ""
        else:
            patients, who = list(map(str, rows)), ""
        subject = f'"{value[:60]}" in the column' if value else "A cell in the column"
        text = f'{subject} "{column}" of {self.table.name} {problem} (row {listing(rows)}{who}). {advice}'
        return Finding(text, patients=tuple(patients), rows=() if self.is_ledger else tuple(rows))

    def _refuse_unreadable(self, column: str, faulty: Mask, problem: str, advice: str) -> None:
        """A word or a dash that stands for no value has the remedy of counting as a blank."""
        if not faulty.any():
            return
        self.refuse_errors(column)
        words = pc.unique(self.text(column).filter(pa.array(faulty))).to_pylist()
        may_be_blank = len(words) <= 2 and not any(re.search(r"\d", word) for word in words)
        remedy = as_blank(column, [*self._settings.blank_codes.get(column, ()), *words])
        self.refuse(column, faulty, problem, advice, *([remedy] if may_be_blank else []))

    def _array(self, column: str) -> pa.Array:
        return self.table.cells[column].combine_chunks()

    def _read_text(self, column: str, text: pa.Array) -> Floats:
        """Cells that the file holds as numbers keep their value, whatever the others' decimal mark."""
        if (numeric := self.table.numeric.get(column)) is None:
            return read_numbers(text, self._decimal_mark(column, text))
        typed = pc.if_else(pa.array(numeric), pa.scalar(None, pa.string()), text)
        return np.where(
            numeric, read_numbers(text, "."), read_numbers(typed, self._decimal_mark(column, typed))
        )

    def _decimal_mark(self, column: str, text: pa.Array) -> str:
        if self._settings.decimal:
            return self._settings.decimal
        if marks := decimal_marks(text):
            if len(marks) == 2:
                return "."
            mark = marks.pop()
            self._weigh_proof(column, text, mark)
            return mark
        if (doubt := self._ambiguity(column, text)) is None:
            return "."
        others = set().union(*(self._marks_of_numbers(other) for other in self.table.columns))
        if len(others) != 1:
            raise refusal(replace(doubt, text=f"{doubt.text}, and nothing else in the file settles it."))
        mark = others.pop()
        self.inferences[column] = (
            f"{doubt.text}. It was read as {doubt.remedies[mark == ','].label.removeprefix('It is ')}, since "
            f'other columns have the decimal mark "{mark}". If that is wrong, write all the columns in one '
            "style."
        )
        return mark

    def _ambiguity(self, column: str, text: pa.Array) -> Finding | None:
        """The first cell that is one number with a decimal point, and another with a decimal comma."""
        point, comma = read_numbers(text, "."), read_numbers(text, ",")
        differs = (point != comma) & ~np.isnan(point) & ~np.isnan(comma)
        if not differs.any():
            return None
        first = int(np.argmax(differs))
        either, other = (in_digits(values[first], grouped=False) for values in (point, comma))
        doubt = (
            f'"{text[first].as_py()}" in the column "{column}" of {self.table.name} (row '
            f"{self.table.rows[first]}) could be {either} or {other}"
        )
        return Finding.choice(doubt, "data.decimal", {f"It is {either}": ".", f"It is {other}": ","})

    def _weigh_proof(self, column: str, text: pa.Array, mark: str) -> None:
        """One mistyped cell must not make the rest of its column a thousand times too large."""
        odd = odd_cells(text, mark)
        # A cell such as 1234,50 does not group its thousands, so it is not written as the others would be.
        is_foreign = pc.any(pc.match_substring_regex(odd, r"\d{4}[.,]")).as_py()
        if not len(odd) or not (is_foreign or mark == ",") or not (doubt := self._ambiguity(column, text)):
            return
        row = self.table.rows[pc.index(text, odd[0]).as_py()]
        grounds = f'{doubt.text}. Only a few cells, such as "{odd[0].as_py()}" in row {row}, say the'
        if is_foreign and mark == ",":
            raise refusal(replace(doubt, text=f"{grounds} latter. Write the whole column in one style."))
        which = "latter" if mark == "," else "former"
        self.doubts[column] = replace(doubt, text=f"{grounds} {which}, which is how it was read.")

    def _marks_of_numbers(self, column: str) -> set[str]:
        """A column's proof of the decimal mark, if it is a column of numbers written as text."""
        if column == self._id_column or self._array(column).type != pa.string():
            return set()
        text = self.text(column)
        numeric = pc.match_substring_regex(text, rf"^([-+−(). ,\deE']|{CURRENCY})+$")
        return decimal_marks(text) if pc.all(numeric).as_py() and not self.holds_dates(column) else set()

    def _settle_date_order(self, texts: list[str]) -> dict[str, float | None]:
        chosen = self._settings.date_order
        orders = [chosen] if chosen else ["dmy", "mdy", "ymd"]
        readings = [{text: read_date(text, order) for text in texts} for order in orders]
        failures = [sum(day is None for day in reading.values()) for reading in readings]
        best = [reading for reading, count in zip(readings, failures, strict=True) if count == min(failures)]
        # With two-digit years, days that are taken for years spread the dates over three decades.
        spans = [
            np.ptp([day for day in reading.values() if day is not None] or [0]) / 365.25 for reading in best
        ]
        best = [
            reading
            for reading, span in zip(best, spans, strict=True)
            if span < max(26, 2 * min(spans)) or len(texts) < 30
        ]
        doubtful = [text for text in texts if len({reading[text] for reading in best} - {None}) > 1]
        if doubtful:
            answers = {
                f"{_ORDERS[order]}: {spelled_date(day)}": order
                for order, reading in zip(orders, readings, strict=True)
                if reading in best and (day := reading[doubtful[0]]) is not None
            }
            text = (
                f'The date "{doubtful[0]}" in {self.table.name} can be read in more than one order of day, '
                "month and year, and no other date settles it."
            )
            raise refusal(Finding.choice(text, "data.date_order", answers, "warning"))
        return best[0]


def too_many(column: str, count: int, most: int, kind: str) -> InputError:
    return InputError(
        f'The column "{column}" has {count:,} different values, and the limit is {most} {kind}. '
        f"It may be an id or a measurement: choose the column that holds the {kind}."
    )
