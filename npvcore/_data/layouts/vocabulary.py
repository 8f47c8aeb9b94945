"""What the names of columns and endpoints say: a time or a status, of which event, in which unit."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal
from unicodedata import combining, normalize

Topic = Literal["death", "cause", "composite", "worsening", "follow-up", "other"]
"""A "cause" is death from one cause; a "composite", such as PFS, is a worsening or death."""

ENDINGS = ("death", "follow-up")
"""The topics of what ends a history."""

_UNITS = {
    "days": r"days?|dys?|tage|jours|dias",
    "weeks": r"weeks?|wks?|wochen|semaines|semanas",
    "months": r"months?|mon|mos?|mths?|mnths?|monate|mois|meses",
    "years": r"years?|yrs?|jahre|annees|anos",
    "hours": r"hours?|hrs?",
}
_TIME = r"zeit|temps|tiempo|datum|fecha|times?|date|duration|days?|weeks?|months?|years?|yrs"
_STATUS = r"statut|estado|status|stat|events?|flag|indicator|cens(?:or(?:ed|ing)?)?|cnsr|delta"
_TIME_WORDS = rf"{_TIME}|{'|'.join(_UNITS.values())}|t|tt|tte|dt|dtc|dur|aval|length|len"
_STATUS_WORDS = rf"{_STATUS}|evt|ind|fl|yn|e|outcome|observed|occurred"
_FILLERS = r"of|to|in|at|from|since|until|the|is|has|was|patient|pt|or|first|any|yes|no|code|s|n"
_TOPICS: dict[Topic, str] = {
    "death": r"os|(overall)?(survival|surv|srv|survived)|(allcause|overall)?(deaths?|dead|died|dth|deceased|"
    r"mort|mortality)(allcause|cause|overall|censoring|(last)?(followup|fu|contact))?|vital\w*|alive|living|"
    r"life|exitus|dod|tod|tot|verstorben|uberlebens?|deces|survie|muerte|fallecido|supervivencia|obito|causedeath|cod",
    "cause": r"dss|css|(disease|cancer|cause)specific(survival|death|mortality)?",
    "composite": r"[pdre]fs|d?mfs|lfs|idfs|(progression|disease|relapse|recurrence|event|metastasis|failure)"
    r"free(survival)?|(progression|relapse|recurrence)death",
    "worsening": r"(disease|tumou?r)?(prog(r|ress|ressed|ression)?|pd|relapsed?|rel|rl|recur(red|r|rence)?|"
    r"metastas[ie]s|mets)|ttp|[pd]fi",
    "follow-up": r"|(last)?(f|fu|fup|fol|follow|followup|followed)|lenfol|obs|observation|study|onstudy|"
    r"last(known)?(contact|seen|visit|alive|news)?|lkad|lstalv|exit|stop|end(ed|study|followup)?|"
    r"fail(ure|ed)?|analysis|cause|age(exit|end|last\w*)|suivi|seguimiento",
}
_RECURS = (
    r"(re)?(adm(i[st]\w*|n|s)?|hosp\w*)|inpatient|exac\w*|aecopd|relapses?|recurrences?|falls?|fell|"
    r"(re)?infect\w*|seizures?|attacks?|flares?|bleed\w*|fractures?|episodes?|crisis|crises|hypos?|"
    r"hypogly\w*|transfusions?|emergency|hfh|strokes?|aufnahme\w*|ingresos?|sturz|chutes?|caidas?"
)
_ENDS_A_STAY = r"dis|dc|disch\w*|resol\w+|recover\w*|entlass\w*|sortie|alta|separation"
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")
_ALIVE = re.compile(r"alive|living|survived|survivor|^(overall)?survival$")


@dataclass(frozen=True)
class Name:
    words: tuple[str, ...]
    """What is left once the words for times and statuses are taken out."""
    topic: Topic
    says_time: bool
    says_status: bool
    says_censoring: bool
    says_alive: bool
    unit: str | None
    tag: str = ""
    """What is left of a name such as "timeS" or "status_2" without its one word for a time or a status."""

    @property
    def stem(self) -> str:
        return "".join(self.words)


@lru_cache(maxsize=4096)
def read_name(name: str) -> Name:
    """Take a column's name apart.

    >>> name = read_name("PFS (months)")
    >>> name.stem, name.topic, name.says_time, name.unit
    ('pfs', 'composite', True, 'months')
    >>> [read_name(name).topic for name in ("censdead", "Date of death", "fustat", "ttdeath", "diagtime")]
    ['death', 'death', 'follow-up', 'death', 'other']
    """
    every = [part for word in _words(name) for part in _parts(word)]
    if len(every) > 1 and every[0] == "do":  # As in doDth, the date of death.
        every[0] = "date"
    is_tagged = len(every) == 2 and len(every[1]) == 1 and re.fullmatch(f"{_TIME}|{_STATUS}", every[0])
    tag = every[1] if is_tagged else ""
    times = [word for word in every if re.fullmatch(_TIME_WORDS, word) and every != ["hr"]]
    statuses = [word for word in every if re.fullmatch(_STATUS_WORDS, word)]
    if "free" in every:  # As in event-free survival.
        statuses = [word for word in statuses if word != every[every.index("free") - 1]]
    words = tuple(w for w in every if w not in times + statuses and not re.fullmatch(_FILLERS, w))
    stem = "".join(words)
    return Name(
        words,
        next((topic for topic, pattern in _TOPICS.items() if re.fullmatch(pattern, stem)), "other"),
        bool(times),
        bool(statuses) or (len(every) > 1 and every[-1] == "s"),
        any(word.startswith(("cens", "cnsr")) for word in statuses),
        bool(_ALIVE.search(stem)) and (not statuses or "survival" not in stem),
        next((unit for unit, form in _UNITS.items() if any(re.fullmatch(form, w) for w in times)), None),
        tag,
    )


def _words(name: str) -> list[str]:
    name = re.sub(r"[(\[][^)\]]*(=|\d\s*/|y/n|yes/no)[^)\]]*[)\]]", " ", name, flags=re.I)  # A key to codes.
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    unaccented = "".join(letter for letter in normalize("NFKD", name) if not combining(letter))
    return re.findall(r"[^\W\d_]+|\d+", unaccented.lower())


def _parts(word: str) -> list[str]:
    """A word such as "rfstime" or "censrec", in two."""
    if re.fullmatch(f"{_TIME_WORDS}|{_STATUS_WORDS}|prevent|update|candidate|prostat|census", word):
        return [word]
    if match := re.fullmatch(r"do(dth|death|end|exit|base|entry)", word):
        return ["date", match[1]]
    if match := re.fullmatch(rf"(\w+?)({_TIME}|{_STATUS}|dt)", word):
        return [*_parts(match[1]), match[2]]
    if match := re.fullmatch(
        r"(time|date|days|status|cens(?:or)?|cnsr|tt)(?:to|of)?(\w\w+|(?<=tt)[rd])", word
    ):
        return [match[1], match[2]]
    return [word]


def is_length_of_stay(name: str) -> bool:
    """Whether a column says when a first stay in hospital ended.

    >>> [is_length_of_stay(name) for name in ("slos", "stay_days", "Discharge date", "loss")]
    [True, True, True, False]
    """
    pattern = (
        r"(\w|hosp\w*|index|initial|total)?(los|stay)|(hosp\w*)?discharged?|disch?|hosp(ital)?|inpatient"
    )
    read = read_name(name)
    return bool(re.fullmatch(pattern, read.stem)) and (
        read.says_time or not read.stem.startswith(("hosp", "inp")) or read.stem.endswith(("los", "stay"))
    )


def names_recurring(name: str) -> bool:
    """Whether a column or a value is named for an event that often recurs, and not for the end of one.

    >>> [names_recurring(name) for name in ("readm2_dt", "COPD exacerbation", "Hospital discharge", "admin")]
    [True, True, False, False]
    """
    read = read_name(name)
    is_named = any(re.fullmatch(_RECURS, word) for word in read.words)
    is_other = re.search("death|dead|died|free|cens", name, re.I) or re.match(r"(no|not|non)\b", name, re.I)
    return is_named and not is_other and not names_end_of_stay(name)


def names_end_of_stay(name: str) -> bool:
    """Whether a column or a value is named for a discharge, or for the end of an event that recurs.

    >>> [names_end_of_stay(name) for name in ("disch3", "Exacerbation end", "End of study")]
    [True, True, False]
    """
    words = read_name(name).words
    if any(re.fullmatch(_ENDS_A_STAY, word) for word in words):
        return True
    is_of_one = any(re.fullmatch(f"{_RECURS}|stay|spell", word) for word in words)
    return is_of_one and bool({"end", "ends", "ended", "stop", "out"} & set(words))


def is_gap(name: str) -> bool:
    """Whether a column is named for the time since the event before.

    >>> [is_gap(name) for name in ("gaptime", "Days since previous event", "days_since_entry")]
    [True, True, False]
    """
    pattern = r"\bgaps?(times?|days)?\b|\b(since|from) (the )?(last|prev|prior)"
    pattern += r"|\bbetween\b|\binter ?(event|arr)|^interval$|^wait"
    return bool(re.search(pattern, " ".join(_words(name))))


def numbered_columns(titles: Iterable[str]) -> dict[str, list[str]]:
    """Columns whose names differ only in a number, in its order and under the rest of their name.

    >>> numbered_columns(["fall_10", "Fall", "fall_2", "age", "first_adm", "2nd_adm"])
    {'fall': ['Fall', 'fall_2', 'fall_10'], 'adm': ['first_adm', '2nd_adm']}
    """
    groups: dict[str, dict[str, int]] = {}
    for title in titles:
        words = _words(re.sub(r"(?<=\d)(st|nd|rd|th)(?![a-z])", "", title))
        words = [str(_ORDINALS.index(word) + 1) if word in _ORDINALS else word for word in words]
        numbers = [int(word) for word in words if word.isdecimal()]
        rest = " ".join(word for word in words if not word.isdecimal())
        if len(numbers) <= 1:
            groups.setdefault(rest, {})[title] = numbers[0] if numbers else -1
    return {
        rest: sorted(group, key=group.__getitem__)
        for rest, group in groups.items()
        if len(set(group.values())) == len(group) > 1
    }


def legend_in(text: str) -> dict[str, str]:
    """A key to codes, as a header or a codebook gives it.

    >>> legend_in("Status (0=dead, 1 = still alive)")
    {'0': 'dead', '1': 'still alive'}
    """
    found = re.findall(r"(?<![\w.])(\d+)\s*[=:]\s*([^\W\d][^,;/)\]=:\d]*)", text)
    return {code: words.strip() for code, words in found}


def multiple_in(name: str) -> int | None:
    """What a header says that its amounts are counted in.

    >>> [multiple_in(name) for name in ("Cost (£000)", "cost_thousands", "Cost, $m", "Cost 2000")]
    [1000, 1000, 1000000, None]
    """
    if re.search(r"(?i)(?<![\d,.])(1[,.]?)?000s?\b|thousand|[$€£(_]k\b|\bk[$€£]", name):
        return 1000
    return 1_000_000 if re.search(r"(?i)million|[$€£]mn?\b", name) else None


def is_age(name: str) -> bool:
    read = read_name(name)
    return bool(re.fullmatch(r"age(entry|baseline|diag\w*|dx|randomi\w*|enrol\w*|start)?", read.stem))


def is_birth(name: str) -> bool:
    return bool(re.search(r"birth|brth|\bbth\b|born|\bdob\b", " ".join(_words(name))))
