"""Cohorts and small conveniences that the tests share."""

import io

import numpy as np
import pandas as pd
import pytest

import npvcore
from npvcore._analysis.study import Study
from npvcore._data.files.file import FrameFile
from npvcore._errors import findings_of
from npvcore._settings.parsing import parse, with_changes

UTILITIES = {"Well": 0.9, "Ill": 0.5}
PRICES = {
    "state_costs": {"Well": 700, "Ill": 9000},
    "transition_costs": [{"from": "Well", "to": "Ill", "cost": 4000}],
    "utilities": UTILITIES,
}
ODD_NAMES = ["=1+1", "<b>x</b>", "Cost ($) and ($)", "![x](y)", "Rückfall 再発"]


def table(text):
    return pd.read_csv(io.StringIO("\n".join(line.strip() for line in text.strip().splitlines())))


def process(falling_ill=0.35, **changes):
    rates = {("Well", "Ill"): falling_ill, ("Well", "Dead"): 0.05, ("Ill", "Well"): 0.3, ("Ill", "Dead"): 0.4}
    keys = {
        "state_costs": {"Well": 1000, "Ill": 8000},
        "transition_costs": {("Well", "Ill"): 3000, ("Ill", "Dead"): 5000},
        "utilities": UTILITIES,
        "cost_variation": 0.6,
    }
    return npvcore.Process(**{"rates": rates} | keys | changes)


def trial(patients=150, seed=1, follow_up=(1, 8), **changes):
    arms = {"Control": process(**changes), "New": process(0.2, **changes)}
    return npvcore.simulate(arms, patients, follow_up=follow_up, seed=seed)


def progressive_trial(patients=150, seed=1, follow_up=(1, 8), dying_ill=0.4, **changes):
    """With no way back from Ill."""
    arms = {
        name: process(
            rates={("Well", "Ill"): onset, ("Well", "Dead"): 0.08, ("Ill", "Dead"): dying_ill}, **changes
        )
        for name, onset in (("Control", 0.35), ("New", 0.2))
    }
    return npvcore.simulate(arms, patients, follow_up=follow_up, seed=seed)


def tied(stays, per_year=4):
    """Times rounded up to a coarse grid, which makes ties and several moves of one patient at one time."""
    return stays.assign(**{end: np.ceil(stays[end] * per_year) / per_year for end in ("start", "stop")})


def odd_trial():
    """A trial whose states and arms have names that look like formulas and markup."""
    first, second, third, fourth, fifth = ODD_NAMES
    states = {"Well": first, "Ill": second, "Dead": fifth}
    stays = trial(60, hazard_effect=0.3)
    return stays.replace({"from": states, "to": states, "arm": {"Control": third, "New": fourth}})


def analyse(stays, **settings):
    return npvcore.analyse(stays, **{"time_unit": "years", "horizon": 4, "discount_rate": 0.03} | settings)


def result(stays, **settings):
    return analyse(stays, **settings).to_dict()


def internal(stays, **sections):
    """The analysis behind the results, for tests of what the public API does not show."""
    raw = {"data": {"time_unit": "years"}, "valuation": {"horizon": 4, "discount_rate": 0.03}} | sections
    return Study(FrameFile(stays, "stays")).analyse(parse(raw))


def lives(times, follow_up=6.0, seed=0, **columns):
    """One stay a patient, from times of death; follow-up is uniform on its second half."""
    times = np.asarray(times, dtype=float)
    end = follow_up * np.random.default_rng([seed, 5]).uniform(0.5, 1, len(times))
    dead = np.where(times < end, "Dead", None)
    rows = {
        "id": np.arange(len(times)),
        "from": "Alive",
        "to": dead,
        "start": 0.0,
        "stop": np.minimum(times, end),
    }
    return pd.DataFrame(rows | columns)


def write_life_table(path, hazard=lambda age, sex: 2e-5 * np.exp(0.1 * age) * (1.5 if sex == "male" else 1)):
    rows = [(age, sex, -np.expm1(-hazard(age, sex))) for sex in ("female", "male") for age in range(111)]
    pd.DataFrame(rows, columns=["age", "sex", "qx"]).to_csv(path, index=False)
    return str(path)


def flat(value, path=""):
    if isinstance(value, list):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {path: value}
    return {key: leaf for name, item in value.items() for key, leaf in flat(item, f"{path}/{name}").items()}


def assert_same(got, want, rel=1e-7):
    # A standard error near 0 is the root of rounding noise, hence the absolute tolerance.
    close = {
        k: pytest.approx(v, rel=rel, abs=1e-6) if isinstance(v, float) else v for k, v in flat(want).items()
    }
    differing = {key: (value, close.get(key)) for key, value in flat(got).items() if value != close.get(key)}
    assert not differing, differing
    assert flat(got).keys() == close.keys()


def refusal(stays, **settings):
    with pytest.raises(npvcore.InputError) as caught:
        result(stays, **settings)
    return caught.value


def remedied(stays, label, **settings):
    """The results once the remedy with this label, of a refusal or of a warning, is applied."""
    try:
        found = analyse(stays, **settings)._analysis.warnings
    except npvcore.InputError as error:
        found = findings_of(error)
    (remedy,) = [remedy for finding in found for remedy in finding.remedies if label in remedy.label]
    return analyse(stays, **with_changes(settings, remedy.changes))


def life_years(results, arm="All"):
    return results.to_dict()["arms"][arm]["life_years"]["estimate"]


def transition_counts(results):
    """The count of each transition that somebody made."""
    counts = results.table("transitions").set_index("From").filter(like="To ").stack()
    return {(source, target[3:]): int(count) for (source, target), count in counts.items() if count}


def mentions(texts, *words):
    return any(all(word in text for word in words) for text in texts)
