"""Giving each answer to EQ-5D its index, by the patient's sex and age at that answer where those matter."""

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._data.eq5d.value_sets import KEY, levels_of
from npvcore._data.histories.histories import Histories
from npvcore._data.histories.people import People, on_age_at_entry, people_of, sex_columns
from npvcore._data.layouts.rows import RawScores
from npvcore._data.layouts.source import Source
from npvcore._settings.data import DIMENSIONS
from npvcore._words import in_digits

_MATCHED = "the value set"


def indices(source: Source, raw: RawScores, used: Mask, people: People) -> Floats:
    """Of the answers that are ``used``, whose times count from that of the ages."""
    value_set, column = source.value_set, raw.columns.get("eq5d") or raw.columns[DIMENSIONS[0]]
    assert value_set is not None and raw.profile is not None
    advice = "Give the time of death, or leave a missed answer blank. The levels of EQ-5D begin at 1."
    raw.cells.refuse(column, used & (raw.profile == 0), "stands for death, in a patient who is alive", advice)
    patient = np.maximum(raw.patient, 0)
    age, female = people.age[patient] + raw.time, people.female[patient]
    used = used & ~np.isnan(female)
    band = np.searchsorted(value_set.ages or [-np.inf], age + 1e-9, side="right") - 1
    answers, index = tuple(levels_of(np.where(used, raw.profile, 11111)).T - 1), np.zeros(len(used))

    def refuse(faulty: Mask, lacking: str) -> None:
        problem = f"is an answer {lacking}, which the value set {value_set.label} lacks"
        raw.cells.refuse(column, faulty, problem, "Add it there, or choose another value set.", setting=KEY)

    if (young := used & (band < 0)).any():
        refuse(young, f"at the age of {in_digits(np.floor(age[young][0]))}")
    shares = {"female": female, "male": 1 - female} if len(value_set.values) > 1 else {"": 1.0 * used}
    for (sex, share), values in zip(shares.items(), value_set.values, strict=True):
        found, counts = values[(band, *answers)], used & (share > 0)
        if (lacking := counts & np.isnan(found)).any():
            first = int(np.argmax(lacking))
            if np.isnan(values).all():
                refuse(lacking, f"of a {sex} patient")
            whose = f" for a {sex} patient" * bool(sex)
            whose += f" from the age of {value_set.ages[band[first]]}" if value_set.ages else ""
            refuse(lacking, f"with the profile {raw.profile[first]}{whose}")
        index += np.where(counts, share * found, 0)
    return index


def answering(source: Source, histories: Histories) -> People:
    """By the file's numbers of patients, with NaN for those who are not analysed."""
    assert source.value_set is not None
    keys, given = source.value_set.population_keys, source.settings.population
    usual = {"age": histories.cells.table.matches("age"), "sex": sex_columns(histories)}
    whom = {key: getattr(given, key) if key in keys else 0.0 for key in usual}
    whom |= {key: usual[key][0] for key in usual if whom[key] is None and usual[key]}
    settings = given.replaced(**whom)
    people = people_of(histories, settings, matched=_MATCHED)
    source.account.warnings += on_age_at_entry(histories, settings, (), _MATCHED)
    for key, words, of_all in (
        ("age", "age at each answer", "an age of {} at the start for all"),
        ("sex", "sex", "a share of {} who are female"),
    ):
        if key in keys:
            one = whom[key]
            origin = f'the column "{one}"' if isinstance(one, str) else of_all.format(in_digits(one))
            source.note(f"The value set goes by the patient's {words}, from {origin}.")
    every = np.full((2, len(source.ids)), np.nan)
    every[:, histories.patients.number] = people.age, people.female
    return People(*every)
