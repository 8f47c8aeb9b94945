"""What a column of statuses means: on which rows the event happened."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._data.files.cells import Cells, clean_name
from npvcore._data.layouts.vocabulary import legend_in, read_name
from npvcore._settings.section import Cell

Sense = Literal["yes", "no", "event", "none", "death", "alive", "worsening", "free", "unknown"]
"""What a value says. A "yes" or a "no" takes its meaning from the column."""

MOST_STATUSES = 50
STACKED = "data.events.where"
"""What the doubt about stacked endpoints concerns."""
_DEATH = (
    r"\b(dead|death|died|deceased|expired|dod|doc|tot|tod|verstorben|gestorben|d[ée]c[ée]d[ée]e?|d[ée]c[èe]s|mort|"
    r"muerto|fallecido|overleden|morto)\b"
)
_ALIVE = r"\b(alive|living|ned|awd|surviv(ed|or|ing)|lebend|lebt|vivant|vivo|levend)\b"
_WORSENING = r"\b(progress(ed|ion)|relapsed?|recurr(ed|ence)|metastas[ie]s)\b"
_LAST_CONTACT = (
    r"^(last|final) (contact|seen|visit|follow.?up|fu)$|^end( of)? (study|trial|follow.?up|fu|obs\w*)$|"
    r"^(study|trial|follow.?up|fu) (end(ed)?|exit|close|complet\w+)$|^eos$"
)
_NOT = r"\b(no|not|non|without|never)\b[ -]?"
_SENSES: tuple[tuple[str, Sense], ...] = (
    (r"^(1|yes|y|true|t|ja|oui)$", "yes"),
    (r"^(0|no|n|false|f|nein|non)$", "no"),
    (rf"{_DEATH}.*{_ALIVE}|{_ALIVE}.*{_DEATH}", "unknown"),
    (rf"^(event|uncensored|{_NOT}censored|event (occurr?ed|observed)|failure|failed)$", "event"),
    (rf"{_NOT}{_ALIVE}", "death"),
    (rf"{_NOT}{_DEATH}", "alive"),
    (_DEATH, "death"),
    (r"^fatal\b(?!.*fatal)|[(,] ?fatal\)?$", "death"),
    (rf"{_NOT}(\w+ )?{_WORSENING}|(disease|progression|relapse|recurrence|event)[ -]?free", "free"),
    (rf"{_ALIVE}.*{_WORSENING}", "unknown"),
    (_ALIVE, "alive"),
    (rf"\bcens(or(ed|ing)?)?\b|^(none|no event)$|\blost\b|^ltfu$|^withdr\w+|{_LAST_CONTACT}", "none"),
    (_WORSENING, "worsening"),
)


@dataclass(frozen=True)
class Level:
    """One value of a status column."""

    text: str
    label: str | None
    count: int

    @property
    def shown(self) -> str:
        return f"{self.text} ({self.label})" if self.label else self.text

    @property
    def words(self) -> str:
        """The label, or the text without a code before it, as in 1:DECEASED."""
        return re.sub(r"^\d+\s*[:=.)-]?\s*(?=[^\W\d])", "", self.label or self.text)

    @property
    def value(self) -> Cell:
        """As an analysis file would give it."""
        return int(self.text) if re.fullmatch(r"0|-?[1-9]\d{0,8}", self.text) else self.text

    @property
    def sense(self) -> Sense:
        """A label that says nothing leaves the code to speak."""
        sense = sense_of(self.words) if not _is_number(self.label or self.text) else "unknown"
        return sense_of(_canonical(self.text)) if sense == "unknown" and _is_number(self.text) else sense

    def answers_to(self, value: Cell) -> bool:
        code = re.match(r"\d+(?=\s*[:=])", self.text)
        names = (self.text, self.label, self.words, code and code[0])
        return _canonical(str(value)) in {_canonical(name) for name in names if name}


@dataclass(frozen=True)
class Statuses:
    column: str
    codes: Ints
    """Indices into ``levels``; -1 is blank."""
    levels: list[Level]
    description: str = ""

    @classmethod
    def of(cls, cells: Cells, column: str) -> "Statuses":
        coded, labels = cells.names(column, MOST_STATUSES, "statuses", labelled=False), cells.labels(column)
        description = cells.table.descriptions.get(column, "")
        labels = legend_in(f"{column}; {description}") | labels
        levels = [
            Level(text, labels.get(text), n) for text, n in zip(coded.levels, coded.counts, strict=True)
        ]
        return cls(column, coded.codes, levels, description)

    @property
    def is_flag(self) -> bool:
        """Whether it holds only 1 and 0, or yes and no, which do not say what they are the answer to."""
        return all(level.sense in ("yes", "no") for level in self.levels)

    @property
    def is_cdisc(self) -> bool:
        """CDISC's CNSR is 0 for the event, and a positive whole number for each reason of censoring."""
        is_coded = all(level.text.isdigit() or level.sense in ("yes", "no") for level in self.levels)
        return self.column.casefold() == "cnsr" and is_coded

    @property
    def may_be_reversed(self) -> bool:
        """Whether its name suggests that 1 may stand for no event."""
        names = map(read_name, (self.column, self.description))
        return (
            self.is_flag
            and not self.is_cdisc
            and any(name.says_censoring or name.says_alive for name in names)
        )

    @property
    def has_unread_labels(self) -> bool:
        """Whether the codes are taken at their face, though they have labels."""
        labels = [level.words for level in self.levels if level.label and not _is_number(level.label)]
        return self.is_flag and any(sense_of(label) == "unknown" for label in labels)

    def saying(self, *senses: str) -> list[Level]:
        return [level for level in self.levels if level.sense in senses]

    def matching(self, values: Sequence[Cell]) -> list[Level]:
        return [level for level in self.levels if any(map(level.answers_to, values))]

    def meaning_event(self, is_death: bool, is_alone: bool = True) -> list[Level] | None:
        """The values that mean the event, if the column says which they are.

        Unless the event ``is_alone`` in reading the column, different words for it may be different events.
        """
        if self.is_cdisc:
            return [level for level in self.levels if sense_of(level.text) == "no"]
        events: tuple[Sense, ...] = ("yes", "event", "death") + (() if is_death else ("worsening",))
        others: tuple[Sense, ...] = ("no", "none", "alive") + (() if is_death else ("free",))
        levels = self._with_complement(events, others)
        if any(sense not in events + others for sense in levels.values()):
            return None
        found = [level for level, sense in levels.items() if sense in events]
        # "Died of cancer" and "Died of other causes" may be one event or two; "dead" and "died" are one.
        kinds = {
            level.words.casefold() if " " in level.words or levels[level] == "worsening" else ""
            for level in found
        }
        return found if len(kinds) <= 1 or (is_death and is_alone) else None

    def happened(self, events: Sequence[Level]) -> Floats:
        """1 for an event, 0 for none, NaN for a blank."""
        return np.array([*(level in events for level in self.levels), np.nan], dtype=float)[self.codes]

    def _with_complement(self, events: Sequence[Sense], others: Sequence[Sense]) -> dict[Level, Sense]:
        """Each level's sense. Of two codes, one whose label speaks also settles the other."""
        senses = {level: level.sense for level in self.levels}
        spoken = [
            level for level in self.levels if level.label and level.sense not in ("yes", "no", "unknown")
        ]
        if len(senses) == 2 and len(spoken) == 1 and spoken[0].sense in (*events, *others):
            (other,) = set(senses) - set(spoken)
            if senses[other] in ("yes", "no"):
                senses[other] = "none" if spoken[0].sense in events else "event"
        return senses


def stacks_endpoints(key: Statuses, status: Statuses) -> bool:
    """Whether a column names each row's endpoint. Unlike a kind of event, each has its own censored rows."""
    if len(key.levels) < 2 or (key.codes < 0).any() or key.is_flag:
        return False
    counts = [level.count for level in key.levels]
    topics = {read_name(level.words).topic for level in key.levels if not _is_number(level.words)}
    header = read_name(key.column).stem
    is_named = (
        len(topics - {"other", "follow-up"}) > 1
        or "composite" in topics
        or bool(re.search("endpoint|^param(cd)?$", header))
        or (min(counts) == max(counts) and (header in ("", "type", "curve", "measure") or "death" in topics))
    )
    mixed = [len(np.unique(status.codes[key.codes == code])) > 1 for code in range(len(key.levels))]
    return is_named and (all(mixed) or (any(mixed) and min(counts) == max(counts)))


def sense_of(words: str) -> Sense:
    """What a status in words says.

    >>> [sense_of(text) for text in ("Died without relapse", "not dead", "DiseaseFree", "Recurred", "ltx")]
    ['death', 'alive', 'free', 'worsening', 'unknown']
    """
    words = words.casefold().replace("_", " ")
    return next((sense for pattern, sense in _SENSES if re.search(pattern, words)), "unknown")


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", text))


def _canonical(text: str) -> str:
    with suppress(ValueError):
        return f"{float(text):.15g}"
    return clean_name(text).casefold()
