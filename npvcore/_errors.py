"""The one error that bad input raises, and helpers for wording it."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import chain

from npvcore._findings import Finding


class InputError(ValueError):
    """Data or settings that cannot be analysed. The message names the cause and the remedy.

    Attributes
    ----------
    patients : every patient at fault, where the message lists only the first few.
    rows : every row of the histories file at fault, numbered as a spreadsheet shows them.
    setting : the setting that resolves the fault, such as ``"data.decimal"``, if there is one.
    """

    def __init__(
        self,
        message: str,
        *,
        patients: Iterable[str] = (),
        rows: Iterable[int] = (),
        setting: str | None = None,
    ) -> None:
        super().__init__(message)
        self.patients = tuple(patients)
        self.rows = tuple(int(row) for row in rows)
        self.setting = setting
        self._findings: tuple[Finding, ...] = ()


def refusal(*findings: Finding) -> InputError:
    """The error that stops an analysis for these reasons."""
    error = InputError(
        "\n".join(map(str, findings)),
        patients=dict.fromkeys(chain.from_iterable(finding.patients for finding in findings)),
        rows=sorted(set(chain.from_iterable(finding.rows for finding in findings))),
        setting=next((finding.setting for finding in findings if finding.setting), None),
    )
    error._findings = findings
    return error


def findings_of(error: InputError) -> tuple[Finding, ...]:
    return error._findings or (
        Finding(str(error), setting=error.setting, patients=error.patients, rows=error.rows),
    )


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message, and count those past the first few.

    >>> listing(range(9), most=3)
    '0, 1, 2 and 6 more'
    """
    every = list(items)
    shown = ", ".join(str(item) for item in every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun.

    >>> counted(1, "stay"), counted(1200, "history", "histories")
    ('1 stay', '1,200 histories')
    """
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def unknown_name(kind: str, name: str, known: Sequence[str], where: str) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    folded = {option.casefold(): option for option in known}
    nearest = get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    hint = f' Did you mean "{folded[nearest[0]]}"?' if nearest else ""
    choices = f" Choose from: {listing(known, 20)}." if known else " Remove it."
    return InputError(f'Unknown {kind} "{name}" in {where}.{hint}{choices}')
