"""What npvcore has to tell the analyst: a refusal, a question about a file, or a warning.

A finding is data. Its text is in plain words and names no key. The command adds the remedies as keys of the
analysis file, and a page shows them as buttons.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

Path = tuple[str, ...]
"""The place of a setting, such as ``("data", "events", "Dead", "event")``."""
Kind = Literal["warning", "question", "suggestion"]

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

    def __str__(self) -> str:
        if self.in_keys:
            return f"{self.text} {self.in_keys}"
        if changes := [str(remedy) for remedy in self.remedies if remedy.changes]:
            return " ".join([self.text, *changes])
        return f"{self.text} The setting is {self.setting}." if self.setting else self.text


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
