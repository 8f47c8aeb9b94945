"""What people of the patients' ages and sexes can expect: survival, and a utility that falls with age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, running_total
from npvcore._data.histories.people import People
from npvcore._data.sexes import Sex
from npvcore._settings.lifetime import Norm

_AGE_STEP = 1 / 48
_OLDEST_NORM = 110


@dataclass(frozen=True, eq=False)
class Expected:
    """The mean of the patients' own survival curves from time 0 (Ederer's first method)."""

    times: Floats
    cumulative_hazard: Floats

    @classmethod
    def of(cls, hazards: Mapping[Sex, Floats], people: People, weights: Floats) -> "Expected":
        """Ages are shared between the two nearest weeks, so that the work does not grow with the patients."""
        times = np.append(np.arange(0, 125, 1 / 16), 1000.0)
        place = people.age / _AGE_STEP
        lower, logs = np.floor(place + 1e-9).astype(np.int64), []
        upper_part = np.maximum(place - lower, 0)
        for of_sex, share in _by_sex(hazards, people):
            mass = np.bincount(
                np.append(lower, lower + 1),
                np.tile(weights * share, 2) * np.append(1 - upper_part, upper_part),
            )
            used = np.flatnonzero(mass > 0)
            logs.append(
                np.log(mass[used, None] / weights.sum())
                + log_survival(of_sex, used.astype(float) * _AGE_STEP, times)
            )
        return cls(times, -np.logaddexp.reduce(np.vstack(logs)))

    def cumulative(self, times: Floats) -> Floats:
        return np.interp(times, self.times, self.cumulative_hazard)

    def survival(self, times: Floats) -> Floats:
        return np.exp(-self.cumulative(times))

    def hazards(self, edges: Floats) -> Floats:
        """The mean in each step between the edges."""
        return np.diff(self.cumulative(edges)) / np.diff(edges)


def log_survival(hazards: Floats, age: Floats, times: Floats) -> Floats:
    """Shape (ages, times), by one sex's hazards for each year of age. The last age's carries on."""
    return _lived(hazards, age[:, None]) - _lived(hazards, age[:, None] + times)


def of_both_sexes(female: Floats, male: Floats, share: Floats) -> Floats:
    """The log survival of a mix, from that of each sex.

    A profile that stands for many patients can have a share outside 0 to 1. It goes on in a straight line.
    """
    inside = share.clip(0, 1)[:, None]
    with np.errstate(divide="ignore"):
        mixed = np.logaddexp(np.log(inside) + female, np.log1p(-inside) + male)
    return mixed + (share[:, None] - inside) * (female - male)


def own_hazards(hazards: Mapping[Sex, Floats], people: People, patient: Ints, time: Floats) -> Floats:
    """Of some patients, each at the age that they have attained at a time."""
    age = (people.age[patient] + time).astype(np.int64)
    parts = [
        np.nan_to_num(of_sex[np.minimum(age, len(of_sex) - 1)]) * share[patient]
        for of_sex, share in _by_sex(hazards, people)
    ]
    return np.sum(parts, axis=0)


def life_expectancy(hazards: Mapping[Sex, Floats], people: People) -> Floats:
    """Each one's, to about a month."""
    ages, times = np.arange(121.0), np.arange(0.5, 120)
    parts = [
        share * np.interp(people.age, ages, np.exp(log_survival(of_sex, ages, times)).sum(axis=1))
        for of_sex, share in _by_sex(hazards, people)
    ]
    return np.sum(parts, axis=0)


def _by_sex(hazards: Mapping[Sex, Floats], people: People) -> list[tuple[Floats, Floats]]:
    shares = {"female": people.female, "male": 1 - people.female, "both": np.ones(len(people.female))}
    return [(of_sex, shares[sex]) for sex, of_sex in hazards.items()]


def _lived(hazards: Floats, age: Floats) -> Floats:
    """The cumulative hazard at each age."""
    totals = running_total(np.nan_to_num(hazards))
    return np.interp(age, np.arange(len(totals)), totals) + hazards[-1] * np.maximum(age - len(hazards), 0)


def usual_utility(age: Floats, female: float, norms: Sequence[Norm] = ()) -> Floats:
    """By Ara and Brazier (2010), or else by straight lines between some norms.

    >>> usual_utility(np.array([60.0]), female=1.0).round(4)
    array([0.8158])
    """
    if norms:
        ordered = sorted(norms, key=lambda norm: norm.age)
        values = [female * norm.female + (1 - female) * norm.male for norm in ordered]
        return np.interp(age, [norm.age for norm in ordered], values)
    age = np.minimum(age, _OLDEST_NORM)
    return 0.9508566 + 0.0212126 * (1 - female) - 0.0002587 * age - 0.0000332 * age**2
