"""What npvcore has to tell the analyst: a refusal, a question about a file, or a warning.

A finding is data. Its text is in plain words and names no key. The command adds the remedies as keys of the
analysis file, and a page shows them as buttons.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import chain
from typing import Any, Literal

Path = tuple[str, ...]
"""The place of a setting, such as ``("data", "events", "Dead", "event")``."""
Kind = Literal["warning", "question", "suggestion"]

TYPED_AS = {"moves": "transitions", "outside_arms": "external_comparators"}
"""The keys that are stored under one name, each with the other that may be typed."""

_KEY_WITH_TWO_NAMES = re.compile(r"(?<=\.)moves\b|\boutside_arms\b")
_MOST_VALUES_SHOWN = 20


@dataclass(frozen=True)
class Remedy:
    label: str
    """What it does, in words that fit on a button."""
    changes: Mapping[Path, Any]
    """New values, applied in order. None puts a setting back to its default."""

    @classmethod
    def setting(cls, label: str, key: str, value: Any) -> "Remedy":
        """A remedy that changes one setting, whose key holds no name of the analyst's."""
        return cls(label, {tuple(key.split(".")): value})

    @property
    def keys(self) -> str:
        """The changes as the analysis file spells them.

        >>> Remedy("", {("data", "events", "Other death", "event"): [2], ("data", "origin"): None}).keys
        'data.events."Other death".event = [2] and no data.origin'
        """
        parts = []
        for path, value in self.changes.items():
            key = ".".join(map(_key, path))
            parts.append(f"no {key}" if value is None else f"{key} = {_value(value)}")
        return " and ".join(parts)

    def __str__(self) -> str:
        return f"{self.label}: {self.keys}." if self.changes else f"{self.label}: no change."


@dataclass(frozen=True)
class Finding:
    text: str
    """The cause, whom it concerns, and any remedy that is no change of settings."""
    remedies: tuple[Remedy, ...] = ()
    setting: str | None = None
    """The setting that it concerns, such as "data.decimal"."""
    kind: Kind = "warning"
    """For data that were read all the same. A "question" has one reading in each remedy, and the guess asks
    it. With a "suggestion" the data call for the first remedy, and the guess applies it."""
    patients: tuple[str, ...] = ()
    rows: tuple[int, ...] = ()
    """Of the histories file, numbered as a spreadsheet shows them."""
    in_keys: str = ""
    """Advice for the writer of an analysis file, in place of a list of the remedies."""
    section: str = field(default="", compare=False)
    """Of the settings, where a warning with no ``setting`` is mended."""

    @classmethod
    def choice(cls, text: str, key: str, values: Mapping[str, Any], kind: Kind = "question") -> "Finding":
        """A finding whose remedies are values of one setting, by their labels."""
        return cls(
            text, tuple(Remedy.setting(label, key, value) for label, value in values.items()), key, kind
        )

    def __str__(self) -> str:
        text = self._with_keys()
        keys = dict.fromkeys(_KEY_WITH_TWO_NAMES.findall(text))
        glosses = [f"({key} is another name for {TYPED_AS[key]}.)" for key in keys]
        return " ".join([text, *(gloss for gloss in glosses if gloss not in text)])

    def _with_keys(self) -> str:
        if self.in_keys:
            return f"{self.text} {self.in_keys}"
        if changes := [str(remedy) for remedy in self.remedies if remedy.changes]:
            return " ".join([self.text, *changes])
        return f"{self.text} The setting is {self.setting}." if self.setting else self.text


def about(section: str, findings: Iterable[Finding]) -> Iterator[Finding]:
    """With that section, unless they have one."""
    return (replace(finding, section=finding.section or section) for finding in findings)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        entries = ", ".join(
            f"{_key(key)} = {_value(item)}" for key, item in value.items() if item is not None
        )
        return f"{{ {entries} }}" if entries else "{}"
    if isinstance(value, list | tuple):
        more = ", …" if len(value) > _MOST_VALUES_SHOWN else ""
        return f"[{', '.join(map(_value, value[:_MOST_VALUES_SHOWN]))}{more}]"
    return json.dumps(value, ensure_ascii=False)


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
