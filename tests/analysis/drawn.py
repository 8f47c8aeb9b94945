"""A random cohort under a random combination of all settings. A new setting joins the draw here."""

import atexit
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import npvcore
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._settings.section import FAMILIES

COURSE = 0.25
"""Years that every finished stay in Course lasts."""
CLOSING = 2400
"""The day on which a study of admissions closes."""
_FOLDER = TemporaryDirectory()
atexit.register(_FOLDER.cleanup)


class Dice:
    def __init__(self, *seed):
        self.random = np.random.default_rng(seed)

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def chance(self, share):
        return bool(self.random.random() < share)

    def some(self, share, **options):
        """Each key with that chance; a tuple holds the values to pick from."""
        return {
            key: self.pick(*value) if isinstance(value, tuple) else value
            for key, value in options.items()
            if self.chance(share)
        }


@dataclass(frozen=True)
class Case:
    stays: pd.DataFrame
    ledger: pd.DataFrame | None
    scores: pd.DataFrame | None
    settings: dict

    def run(self):
        return npvcore.analyse(self.stays, ledger=self.ledger, scores=self.scores, **self.settings)

    def with_keys(self, **sections):
        """None takes a key, or a section, away."""
        settings = dict(self.settings)
        for name, keys in sections.items():
            before = settings.pop(name, {})
            if keys is not None:
                settings[name] = {key: value for key, value in (before | keys).items() if value is not None}
        return replace(self, settings=settings)

    def with_tables(self, change):
        tables = {name: getattr(self, name) for name in ("stays", "ledger", "scores")}
        return replace(self, **{name: change(rows) for name, rows in tables.items() if rows is not None})

    def renamed(self, names):
        def rename(value):
            if isinstance(value, dict):
                return {rename(key): rename(inner) for key, inner in value.items()}
            if isinstance(value, list):
                return [rename(inner) for inner in value]
            return names.get(value, value) if isinstance(value, str) else value

        def in_table(rows):
            return rows.assign(
                **{name: rows[name].map(rename) for name in rows if rows[name].dtype == object}
            )

        return replace(self.with_tables(in_table), settings=rename(self.settings))

    def in_unit(self, unit):
        factor, origin = UNITS_PER_YEAR[unit], self.settings["data"].get("origin")
        times = ("start", "stop", "time", "until", "stopped")
        case = self.with_tables(
            lambda rows: rows.assign(**{name: rows[name] * factor for name in times if name in rows})
        )
        return case.with_keys(data={"time_unit": unit, "origin": origin and origin * factor})


def draw(seed):
    dice = Dice(seed)
    stays = _histories(dice, seed)
    ledger = _bills(dice, stays) if dice.chance(0.35) else None
    if dice.chance(0.3 if ledger is None else 0.7):
        stays = stays.drop(columns=["sojourn_cost", "transition_cost"])
    scores = _scores(dice, stays) if dice.chance(0.35) else None
    case = Case(stays, ledger, scores, {})
    case = _with_gaps(replace(case, settings=settings_for(case, dice)), Dice(seed, 21))
    case = _with_averages(case, Dice(seed, 22)) if "extrapolation" in case.settings else case
    case = case.with_keys(decision=Dice(seed, 24).some(0.1, basis="draws"))
    case = case.with_keys(decision=Dice(seed, 27).some(0.15, affected_patients=800, affected_years=(1, 5)))
    case = case.with_keys(decision=Dice(seed, 61).some(0.1, effect="none"))
    case = _with_counts(case, dice) if ledger is not None and (dice := Dice(seed, 70)).chance(0.5) else case
    case = _with_comparator(case, dice) if (dice := Dice(seed, 23)).chance(0.25) else case
    return with_formulas(case, dice) if (dice := Dice(seed, 30)).chance(0.3) else case


PARAMETERS = {
    "markup": {"value": 1, "distribution": "gamma", "se": 0.2},
    "dose": {"distribution": "uniform", "low": 1, "high": 3},
    "use": "dose^2 / 4",
    "wellbeing": {"value": 0.8, "distribution": "beta", "se": 0.01},
    "effect": {"value": 1, "distribution": "lognormal", "lower": 0.8, "upper": 1.25},
}
_COSTS = ("markup", "use", "markup * use")
_FACTORS = {
    **dict.fromkeys(("cost", "initial_cost", "state_costs"), _COSTS),
    **dict.fromkeys(("utility", "utilities"), ("wellbeing / 0.8",)),
    "ratio": ("effect", "sqrt(effect)"),
}
"""By key, formulas that are 1 at the typed values."""


def with_formulas(case, dice):
    """With most prices, utilities and external ratios times a factor that is uncertain."""

    def written(value, key):
        if isinstance(value, list):
            return [written(inner, key) for inner in value]
        if isinstance(value, dict):
            new = {name: written(inner, key if key in _FACTORS else name) for name, inner in value.items()}
            is_formula = isinstance(new.get("ratio"), str)
            return {
                name: inner for name, inner in new.items() if not (is_formula and name in ("lower", "upper"))
            }
        if key in _FACTORS and not isinstance(value, str) and dice.chance(0.7):
            return f"{value} * {dice.pick(*_FACTORS[key])}"
        return value

    sections = {
        key: written(case.settings[key], key) for key in ("valuation", "outside_arms") if key in case.settings
    }
    return replace(case, settings=case.settings | sections | {"parameters": PARAMETERS})


def with_numbers(case):
    """With the value of each formula that `with_formulas` wrote in its place."""

    def typed(value):
        if isinstance(value, list):
            return list(map(typed, value))
        if isinstance(value, dict):
            return {key: typed(inner) for key, inner in value.items()}
        return float(value.split(" * ")[0]) if isinstance(value, str) and " * " in value else value

    return replace(case, settings=typed(case.with_keys(parameters=None).settings))


def draw_admissions(seed):
    """One cohort twice: with a row for each admission, under random keys to read it; and as plain stays."""
    dice = Dice(seed, 25)
    keys = dice.some(
        0.5,
        gap_times=True,
        overlapping_stays=("join", "count"),
        stray_events="exclude",
        late_deaths=("count", "censor", "follow"),
        events_at_end="exclude",
    )
    keys |= {"closing": CLOSING} if keys.get("late_deaths") == "follow" else {}
    rows, stays = [], []
    for patient in range(60):
        own_rows, own_stays = _admitted(dice, keys)
        about = {"id": patient, "arm": ("Usual", "Novel")[patient % 2]}
        rows += [about | row for row in own_rows]
        stays += [about | dict(zip(("from", "to", "start", "stop"), stay, strict=True)) for stay in own_stays]

    valuation = {
        "horizon": 2.5,
        "transition_costs": [{"from": "Well", "to": "Ill", "cost": 3000}],
        "state_costs": {"Well": 500, "Ill": 90_000},
    }
    settings = {
        "data": {"time_unit": "days"},
        "diagram": {"states": ["Well", "Ill", "Dead"]},
        "valuation": valuation,
    }
    keys |= {
        "layout": "wide",
        "several_rows": "merge",
        "columns": {"stop": "contact"},
        "events": {"Dead": {"time": "death"}},
        "recurring": {"Ill": {"start": "admitted"} | ({} if "gap_times" in keys else {"stop": "discharged"})},
    }
    wide, plain = (Case(pd.DataFrame(table), None, None, settings) for table in (rows, stays))
    return wide.with_keys(data=keys), plain


def _admitted(dice, keys):
    """A patient's rows, and the stays that those mean under the keys. Times are whole days."""
    contact = int(dice.random.integers(200, 2000))
    death = dice.pick(None, None, contact, contact + 150)
    end, ending = (death, "Dead") if death else (keys.get("closing", contact), None)
    if keys.get("late_deaths") == "censor" and end > contact:
        end, ending = contact, None

    spans, stays, home_since = [], [], 0
    while True:
        is_transfer = bool(spans) and "gap_times" not in keys and dice.chance(0.3)
        start = home_since + (0 if is_transfer else int(dice.random.integers(1, 900)))
        stop = start + (0 if "gap_times" in keys else int(dice.random.integers(1, 20)))
        if stop >= contact:
            break
        if is_transfer and keys.get("overlapping_stays") == "join":
            stays[-1] = ("Ill", "Well", stays[-1][2], stop)
        else:
            stays += [("Well", "Ill", home_since, start), ("Ill", "Well", start, stop)]
        spans.append((start, stop))
        home_since = stop
    stays.append(("Well", ending, home_since, end))

    if "events_at_end" in keys and not spans:
        spans.append((end, end))
    if "stray_events" in keys and dice.chance(0.2):
        spans.append((CLOSING + 10, CLOSING + 12))
    starts, stops = np.array(spans or [(np.nan, np.nan)]).T
    starts = np.diff(starts, prepend=0) if "gap_times" in keys else starts
    outcome = {"contact": contact, "death": death}
    return [outcome | {"admitted": a, "discharged": b} for a, b in zip(starts, stops, strict=True)], stays


def _is_progressive(case):
    return not {"Course", "Gone", "Well"} & set(case.stays.to)


def _with_comparator(case, dice):
    ratio = {"ratio": 0.7, "lower": 0.5, "upper": 0.98}
    ratios = {"moves": [{"from": "Ill", "to": "Dead", **ratio}]}
    if _is_progressive(case) and dice.chance(0.7):
        ratios = {"progression_free": ratio, "survival": {"ratio": dice.pick(0.7, 1.2)}}
    arm = {"name": "Rival", "like": dice.pick(*case.stays.arm.unique()), **ratios} | dice.some(
        0.3, until=(0.6, 9)
    )
    return replace(case, settings=case.settings | {"outside_arms": [arm]})


def _with_counts(case, dice):
    """With the drugs, and perhaps the nursing too, as counts."""
    items = dice.pick(["Drugs"], ["Drugs", "Nursing"])
    cost, is_counted = case.ledger.cost, case.ledger.category.isin(items)
    ledger = case.ledger.assign(cost=cost.mask(is_counted), units=(cost / 50).where(is_counted))
    valuation = {
        "unit_costs": [{"item": item, "cost": 40} | dice.some(0.5, year=2020) for item in items],
        "price_year": 2023,
        "price_index": {"2020": 100, "2023": 125},
    }
    return replace(case, ledger=ledger).with_keys(
        data={"ledger_columns": {"quantity": "units", "category": "category", "cost": "cost"}},
        valuation=valuation | dice.some(0.3, excluded_categories=["Nursing"]),
    )


def _with_averages(case, dice):
    curves = dice.some(0.3, family="average", drift=0.4, arm_effect="auto")
    curves |= {"turning": 0.4} if "drift" in curves else {}
    if _is_progressive(case) and dice.chance(0.6):
        curves |= {"structure": "partitioned", "cure": None} | dice.some(
            0.3, endpoints={"survival": "weibull"}
        )
    by_arm = {"population": dice.some(0.3, by_arm=True)} if "population" in case.settings else {}
    return case.with_keys(extrapolation=curves, **by_arm)


def _with_gaps(case, dice):
    stays, ledger, data = case.stays, case.ledger, {}
    until, stopped = (dice.random.exponential(mean, stays.id.max() + 1) for mean in (6, 3))
    if dice.chance(0.25):
        stays = stays.assign(until=until[stays.id])
        data = {"columns": {"cost_until": "until"}, "stray_bills": "exclude"}
    if ledger is not None and dice.chance(0.4):
        ledger = ledger.assign(cost=ledger.cost.mask(dice.random.random(len(ledger)) < 0.15))[
            ledger.id % 11 > 0
        ]
        data |= {"blank_costs": "model", "unbilled": dice.pick("zero", "unknown")}
    valuation, model = case.settings["valuation"], case.settings["model"]
    if "schedule" in valuation and dice.chance(0.4):
        stays = stays.assign(stopped=np.where(stays.id % 5, stopped[stays.id], np.nan))
        valuation = valuation | {
            "schedule": [
                item if "to" in item else item | dice.some(0.7, stops="stopped")
                for item in valuation["schedule"]
            ]
        }
    if case.scores is not None and dice.chance(0.5):
        valuation = valuation | {"measured_utilities": "model"} | dice.some(0.5, missing_shift=-0.1)
    curved = dice.some(0.4 * ("x" in [*model.get("covariates", []), *model.get("balance", [])]), curved=["x"])
    return replace(case, stays=stays, ledger=ledger).with_keys(data=data, valuation=valuation, model=curved)


def _histories(dice, seed):
    rates = {
        ("Well", "Ill"): 0.35,
        ("Well", "Dead"): dice.pick(0.01, 0.08),
        ("Ill", "Dead"): dice.pick(0.1, 0.4),
    }
    if dice.chance(0.4):
        rates["Ill", "Well"] = 0.3
    if dice.chance(0.25):
        rates["Well", "Gone"] = 0.06
    disease = npvcore.Process(
        rates=rates,
        start=dice.pick({}, {}, {"Well": 0.7, "Ill": 0.3}),
        state_costs={"Well": 800, "Ill": 6000},
        transition_costs={("Well", "Ill"): 2500, ("Ill", "Dead"): dice.pick(0, 4000)},
        cost_variation=0.6,
        hazard_effect=0.5,
        cost_effect=0.3,
    )
    arms = {
        name: replace(disease, rates=rates | {("Well", "Ill"): onset})
        for name, onset in list({"Usual": 0.35, "Novel": 0.2, "Third": 0.28}.items())[
            : dice.pick(1, 2, 2, 2, 3)
        ]
    }
    stays = npvcore.simulate(arms, dice.pick(40, 80, 140), follow_up=(1.5, 7), seed=seed)
    if dice.chance(0.3):
        stays = stays.assign(**{end: np.ceil(stays[end] * 12) / 12 for end in ("start", "stop")})
    if dice.chance(0.2):
        stays = _with_course(stays)
    if dice.chance(0.12):  # Late entry.
        stays = stays[~((stays.id % 4 == 0) & (stays.start == 0) & (stays.stop > 0) & (stays.to == "Ill"))]

    def by_patient(values):
        return dice.random.choice(values, stays.id.max() + 1)[stays.id]

    risk = stays.x + by_patient(np.linspace(-1, 1, 50))
    return stays.assign(
        stage=np.array(["early", "middle", "late"])[np.digitize(risk, [dice.pick(-1.8, -0.5), 0.5])],
        age=np.where(stays.x + by_patient(np.linspace(-2, 2, 50)) > 0, 78, 52),
        sex=by_patient(dice.pick(["female", "male"], ["F", "F", "M"])),
        weight=by_patient(dice.pick([1, 2, 3], [0, 1, 1, 2.5], [0.2, 1, 1, 4])),
        coded_sex=by_patient([1, 2]),
        ward=by_patient(np.arange(24)),
    ).reset_index(drop=True)


def _with_course(stays):
    """Every stay in Ill begins with a course of fixed length."""
    is_ill, stays = stays["from"] == "Ill", stays.replace({"to": {"Ill": "Course"}})
    is_long = is_ill & (stays.stop > stays.start + COURSE + 1e-6)
    course = stays[is_long].assign(
        to="Ill", stop=stays.start + COURSE, sojourn_cost=900.0, transition_cost=0.0
    )
    stays.loc[is_ill & ~is_long, "from"] = "Course"
    stays.loc[is_long, "start"] += COURSE
    return pd.concat([stays, course.assign(**{"from": "Course"})]).sort_values(["id", "start"], kind="stable")


def _bills(dice, stays):
    rows = stays[stays.stop > stays.start]
    begin, end = (rows.start + (rows.stop - rows.start) * share for share in (0.3, dice.pick(0.3, 0.8)))
    cost = dice.random.gamma(2, 700, len(rows)) * np.exp(0.3 * rows.x)
    return rows[["id"]].assign(
        start=begin, stop=end, cost=cost, category=dice.random.choice(["Drugs", "Nursing"], len(rows))
    )


def _scores(dice, stays):
    rows = stays[stays.stop > stays.start]
    rows = pd.concat([rows.assign(time=rows.start), rows.assign(time=(rows.start + rows.stop) / 2)])
    usual = np.where(rows["from"] == "Well", 0.8, 0.45)
    return rows[["id", "time"]].assign(utility=np.minimum(usual + dice.random.normal(0, 0.2, len(rows)), 1))


def settings_for(case, dice):
    states, arms = sorted(set(case.stays["from"])), list(case.stays.arm.unique())
    endings = sorted(set(case.stays.to.dropna()) & {"Dead", "Gone"})
    is_long = dice.chance(0.65)
    settings = {
        "data": {"time_unit": "years"} | dice.some(0.2, origin=(0.5, 1), accrual=("start", "end", "fitted")),
        "diagram": {"absorbing": endings},
        "valuation": _valuation(dice, case, states, arms)
        | {"horizon": dice.pick(8, 30, None) if is_long else dice.pick(1, 2.5)},
        "model": _model(dice),
        "decision": {"reference": "Usual"},
        "output": {"times": [0.3, 0.9, 7.7] if is_long else [0.3, 0.9]},
        **dice.some(0.04, inference={"bootstrap": 5}),
        **dice.some(0.15, budget={"patients": [100], "shares": {arm: [0.3] for arm in arms[1:]}}),
    }
    if is_long or dice.chance(0.1):
        settings["extrapolation"] = _curves(dice, states, arms)
    if dice.chance(0.7 if is_long else 0.15) or "cure" in settings.get("extrapolation", {}):
        settings["population"] = _population(dice, endings)
    return settings


def _valuation(dice, case, states, arms):
    items = [
        {"name": "Drug", "arm": arms[-1], "cost": 300, "per": "month", "until": dice.pick(0.7, 9)},
        {"name": "Acute", "state": "Ill", "cost": 5000, "until": 0.4, "clock": "state"},
        {"name": "Induction", "state": "Well", "cost": 900, "until": 0.8, "clock": "state"},
        {"name": "Scan", "cost": 700, "at": dice.pick(0, 0.8, 6)},
        {"name": "Admission", "state": "Ill", "cost": 700, "at": 0, "clock": "state"},
        {"name": "Shock", "state": "Ill", "utility": -0.2, "after": 0.1, "clock": "state"},
        {"name": "Relief", "arm": arms[-1], "utility": 0.05, "after": 0.5},
    ]
    valuation = dice.some(
        0.35,
        discount_rate=0.035,
        effect_discount_rate=0.015,
        compounding="annual",
        discount_steps=([{"after": 0.6, "rate": 0.08}], [{"after": 20, "rate": 0.01}]),
        state_costs={"Ill": 2000},
        transition_costs=[{"from": "Ill", "to": "Dead", "cost": 3000}],
        initial_cost=500,
        arms={arms[-1]: {"state_costs": {"Well": 1500}}},
    )
    if schedule := [item for item in items if dice.chance(0.15)]:
        valuation["schedule"] = schedule
    if "transition_costs" in valuation:
        valuation["schedule"] = [*schedule, {"name": "Last days", "arm": arms[-1], "to": "Dead", "cost": 900}]
    if case.scores is not None:
        return valuation | dice.some(0.8, measured_utilities=("state_by_arm", "curve", "curve"))
    return valuation | {"utilities": {state: 0.85 if state == "Well" else 0.5 for state in states}}


def _model(dice):
    model = dice.some(0.25, weights="weight") | dice.some(
        0.1,
        balance=(["x"], ["stage", "age"]),
        target={"x": 0.1},
        cluster="ward",
        censoring_covariates=["age"],
        start_mix="common",
        start_state=("Well", "Ill"),
        landmark=True,
    )
    if dice.chance(0.5):
        return model | dice.some(0.03, link="identity", ties="breslow", intervals=[0.5])
    covariates = dice.pick([], ["x"], ["stage"], ["age"], ["sex"], ["age", "sex"], ["stage", "age"])
    model |= {"method": "regression"} | dice.some(
        0.12,
        arm_effect="baseline",
        ties="breslow",
        probabilities="exponential",
        link="identity",
        random_effects=True,
        log_rate=True,
        time_terms=1,
        entry_term=True,
        length_term=True,
        intervals=([0.5, 1], [6]),
    )
    if covariates:
        values = {"x": 0.5, "stage": "late", "age": 60, "sex": None}
        model["covariates"] = covariates
        model |= dice.some(0.12, interactions=covariates[:1], shared=covariates[:1], cost_covariates=[])
        model |= dice.some(0.1, transition_covariates=[{"from": "Ill", "to": "Dead", "covariates": []}])
        model |= dice.some(0.4 * ("time_terms" in model), time_interactions=True)
        if values[covariates[0]] and dice.chance(0.3):
            model["profile"] = {covariates[0]: values[covariates[0]]}
    return model


def _curves(dice, states, arms):
    transition = {"from": "Ill", "to": "Dead", "family": dice.pick(*FAMILIES[:5])}
    curves = dice.some(0.7, family=("exponential", "weibull", *FAMILIES)) | dice.some(
        0.25,
        start=(0, 0, 1),
        reset=(["Ill"], ["Well"], states),
        arm_effect="shared",
        waning=([2, 6], [0, 0], [12, 14]),
        cure=({"state": "Well", "after": 5}, {"state": "Ill", "after": 12}),
        cost_periods=([], [1, 3], [9]),
    )
    if curves.get("waning") == [2, 6]:
        curves["wanes_to"] = arms[-1]
    if dice.chance(0.2):
        curves["transitions"] = [
            transition if "arm_effect" in curves else transition | dice.some(0.5, arm=arms[-1])
        ]
    return curves


@cache
def _life_table():
    """Invented: deaths per 1,000 in two places and two years."""
    rows = [
        (
            place,
            year,
            sex,
            age,
            -1000
            * np.expm1(
                -3e-5
                * np.exp(0.095 * age)
                * (1 + len(sex) % 3 / 2)
                * (1.2 if place == "North" else 1)
                * (2030 - year)
                / 15
            ),
        )
        for place, year, sex, age in product(("North", "South"), (2010, 2020), ("female", "male"), range(101))
    ]
    path = Path(_FOLDER.name) / "table.csv"
    pd.DataFrame(rows, columns=["country", "year", "sex", "age", "qx"]).to_csv(path, index=False)
    return path


def _population(dice, endings):
    population = {"life_table": "us-2014", "age": dice.pick("age", "age", 45), "sex": dice.pick("sex", 0.4)}
    if dice.chance(0.15):
        population |= {
            "life_table": str(_life_table()),
            "place": dice.pick("North", "South"),
            "rates_per": 1000,
        }
        population |= dice.some(0.5, period="2010")
    if population["sex"] == "sex" and dice.chance(0.2):
        population |= {"sex": "coded_sex", "female": "2"}
    population |= dice.some(
        0.25, mortality="added", mortality_ratio=(0.7, 2.5), utility_by_age=True, age_at="entry"
    )
    if "utility_by_age" in population and dice.chance(0.4):
        ages = dice.pick((30, 60), (50, 90))
        population["utility_norms"] = [
            {"age": age, "female": 1.1 - age / 200, "male": 1 - age / 250} for age in ages
        ]
    if len(endings) > 1:
        population |= {"death_state": "Dead"} | dice.some(0.5, deaths=["Dead"])
    return population
