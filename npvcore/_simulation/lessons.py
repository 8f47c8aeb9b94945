"""The simulations behind the lessons. Every number in them is invented."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.study import Study
from npvcore._arrays import Floats, Mask
from npvcore._data.files.file import FrameFile
from npvcore._data.histories.histories import Histories
from npvcore._data.histories.people import People
from npvcore._data.life_tables.files import NO_LIFE_TABLES
from npvcore._decision.joint import Joint
from npvcore._estimation.weights.censoring import CensoringModel, complete_patients_weights
from npvcore._models.build import builder
from npvcore._models.projection.expected_survival import Expected
from npvcore._models.records.classic_estimators import StayCosts
from npvcore._models.records.cohort import Cohort
from npvcore._settings.parsing import changed, parse
from npvcore._settings.schema import Valuation
from npvcore._simulation.cohort import simulate
from npvcore._simulation.exact import exact_values
from npvcore._simulation.faults import confounded, deaths_from, two_phase_years, two_phases
from npvcore._simulation.process import Process
from npvcore._simulation.visits import at_visits
from npvcore._valuation.discounting import NO_DISCOUNT
from npvcore._valuation.prices import Prices
from npvcore._valuation.uncertainty import Estimate

HORIZON = 5.0
SAMPLES = 200
CENSORING_ESTIMATORS = ("Plain mean", "Complete cases", "Kaplan–Meier on cost", "Weighted")
_YEARS = parse({"data": {"time_unit": "years"}})


@dataclass(frozen=True)
class Life:
    years: float
    quality: float
    yearly_cost: float = 0.0


LONGEST_LIFE = 15
USUAL_LIFE, YEARS_ON_DRUG = Life(4, 0.5, 5_000), 5


def qalys_lesson(lives: Mapping[str, Life]) -> dict[str, float]:
    analysis = _lived(lives)
    return {arm: float(own.estimate[1]) for arm, own in zip(analysis.arms, analysis.outcomes, strict=True)}


@dataclass(frozen=True)
class RatioLesson:
    joint: Joint
    """Usual care, and then the drug."""
    price: float
    threshold: float

    @property
    def extra(self) -> Floats:
        """Cost and QALYs."""
        return self.joint.increment(1, 0).value

    def ratio_at(self, prices: Floats) -> Floats:
        cost, qalys = self.extra
        return (cost + (prices - self.price) * YEARS_ON_DRUG) / qalys

    @property
    def turning_price(self) -> float:
        """At which the cost per QALY is the threshold."""
        return self.price + float(self.extra @ [-1, self.threshold]) / YEARS_ON_DRUG


def ratio_lesson(price: float, quality: float, threshold: float) -> RatioLesson:
    lives = {
        "Usual care": USUAL_LIFE,
        "New drug": Life(YEARS_ON_DRUG, quality, USUAL_LIFE.yearly_cost + price),
    }
    return RatioLesson(Appraisal.of(_lived(lives)).joint, price, threshold)


def _lived(lives: Mapping[str, Life]) -> Analysis:
    """Each life is an arm of one patient, with no discounting."""
    stays = pd.DataFrame(
        {"id": name, "arm": name, "from": "Alive", "to": "Dead", "start": 0, "stop": life.years}
        for name, life in lives.items()
    )
    arms = {
        name: {"utilities": {"Alive": life.quality}, "state_costs": {"Alive": life.yearly_cost}}
        for name, life in lives.items()
    }
    return _analysed(stays, valuation={"horizon": LONGEST_LIFE, "discount_rate": 0, "arms": arms})


@dataclass(frozen=True)
class Sample:
    costs: Floats
    complete: Mask
    weights: Floats

    @classmethod
    def of(cls, histories: Histories) -> "Sample":
        costs = StayCosts(
            histories, Prices.of(Valuation(), "", histories.diagram), HORIZON, NO_DISCOUNT
        ).totals()
        censoring = CensoringModel(histories, np.zeros((len(histories), 0)), efron=False).fit(
            np.ones(len(histories))
        )
        weights = complete_patients_weights(censoring, histories, HORIZON)
        return cls(costs, weights > 0, weights)

    @property
    def is_supported(self) -> bool:
        """The weights add up to the number of patients unless the longest follow-up is censored early."""
        return bool(np.isclose(self.weights.mean(), 1))

    @property
    def estimates(self) -> Floats:
        """In the order of ``CENSORING_ESTIMATORS``."""
        order = np.argsort(self.costs)
        # Kaplan–Meier with cost in the place of time, which is the mistake that the lesson shows.
        surviving = np.cumprod(1 - self.complete[order] / np.arange(len(order), 0, -1))
        on_cost = np.diff(self.costs[order], prepend=0) @ np.append(1, surviving[:-1])
        return np.array(
            [self.costs.mean(), self.costs[self.complete].mean(), on_cost, (self.weights * self.costs).mean()]
        )


@dataclass(frozen=True)
class CensoringLesson:
    truth: float
    ten: Cohort
    of_ten: Sample
    repeated: Floats
    """(samples, estimators)."""
    share_censored: float


@lru_cache(maxsize=32)
def censoring_lesson(shortest_follow_up: float, patients: int, draw: int) -> CensoringLesson:
    process = Process(rates={("Alive", "Dead"): 0.25}, state_costs={"Alive": 10_000}, cost_variation=0.6)
    follow_up = (shortest_follow_up, 6.5)
    everyone = _cohort(simulate(process, SAMPLES * patients, follow_up=follow_up)).histories
    samples = [Sample.of(everyone.select(np.arange(len(everyone)) // patients == k)) for k in range(SAMPLES)]
    small = (_cohort(simulate(process, 10, follow_up=follow_up, seed=1000 * draw + k)) for k in count(2))
    ten = next(cohort for cohort in small if cohort.follow_up[0] > HORIZON)
    truth = float(exact_values(process, Valuation(horizon=HORIZON))[0])
    repeated = np.array([sample.estimates for sample in samples if sample.is_supported])
    share_censored = float(np.mean([~sample.complete for sample in samples]))
    return CensoringLesson(truth, ten, Sample.of(ten.histories), repeated, share_censored)


PATH_PRICES = {"Well": 2_000, "Ill": 12_000, "falling ill": 15_000, "dying": 8_000}


def one_path(years_well: float, years_ill: float, rate: float) -> tuple[Analysis, float]:
    """One patient who falls ill and dies, and that path's present value in closed form."""
    death, well, ill, falling, dying = years_well + years_ill, *PATH_PRICES.values()
    stays = pd.DataFrame(
        {
            "id": 1,
            "from": ["Well", "Ill"],
            "to": ["Ill", "Dead"],
            "start": [0, years_well],
            "stop": [years_well, death],
        }
    )
    valuation = {
        "horizon": 12,
        "discount_rate": rate,
        "state_costs": {"Well": well, "Ill": ill},
        "transition_costs": [
            {"from": "Well", "to": "Ill", "cost": falling},
            {"from": "Ill", "to": "Dead", "cost": dying},
        ],
    }
    at_illness, at_death = np.exp(-rate * years_well), np.exp(-rate * death)
    while_well, while_ill = (
        ((1 - at_illness) / rate, (at_illness - at_death) / rate) if rate else (years_well, years_ill)
    )
    return _analysed(stays, valuation=valuation), float(
        well * while_well + falling * at_illness + ill * while_ill + dying * at_death
    )


def discounting_lesson(rate: float, horizon: float) -> tuple[Analysis, Floats, Floats]:
    """A simulated cohort's analysis, and the exact NPV by horizon, without and with discounting."""
    process, horizons = _disease(0.15, 0), np.linspace(0.01, 25, 51)
    exact = [
        [exact_values(process, Valuation(horizon=h, discount_rate=r))[0] for h in horizons] for r in (0, rate)
    ]
    stays = simulate(process, 400, follow_up=(10, 40), seed=3)
    analysis = _analysed(stays, valuation={"horizon": horizon, "discount_rate": rate})
    return analysis, horizons, np.array(exact)


def plane_lesson(
    patients: int, risk_cut: float, price: float, threshold: float, draw: int
) -> tuple[Analysis, Floats]:
    """A simulated trial's analysis, and the true incremental cost and QALYs."""
    arms = {"Usual care": _disease(0.3, 0), "New drug": _disease(0.3 * (1 - risk_cut), price)}
    valuation = {"horizon": HORIZON, "discount_rate": 0.03, "utilities": arms["Usual care"].utilities}
    stays = simulate(arms, patients, follow_up=(3, 9), seed=draw + 1)
    analysis = _analysed(stays, valuation=valuation, decision={"threshold": threshold})
    usual, new = (exact_values(process, analysis.settings.valuation)[:2] for process in arms.values())
    return analysis, new - usual


@dataclass(frozen=True)
class FaultLesson:
    """One study analysed in several ways, of which the first trusts the broken assumption."""

    analyses: dict[str, Analysis]
    true_gain: float


@lru_cache(maxsize=8)
def confounding_lesson(strength: float, patients: int, draw: int) -> FaultLesson:
    """A treatment that does nothing, and goes to the less frail."""
    process = Process(rates={("Alive", "Dead"): 0.2}, hazard_effect=0.7)
    both = simulate({"Control": process, "New drug": process}, patients, follow_up=(3, 9), seed=draw + 1)
    stays = confounded(both, "New drug", strength, np.random.default_rng([draw, 7]))
    models = {
        "As they are": {},
        "Weighted to be alike": {"balance": ["frailty"]},
        "Adjusted by regression": {"method": "regression", "covariates": ["frailty"]},
    }
    return FaultLesson(_each_model(stays.rename(columns={"x": "frailty"}), models), 0.0)


def crossing_rates(early: float, late: float) -> dict[str, tuple[float, float]]:
    """From the hazard ratios in the first year and after it."""
    return {"Control": (0.25, 0.25), "Surgery": (0.25 * early, 0.25 * late)}


@lru_cache(maxsize=8)
def crossing_lesson(early: float, late: float, draw: int) -> FaultLesson:
    rates = crossing_rates(early, late)
    stays = two_phases(rates, 1500, (4, 16), np.random.default_rng([draw, 9]))
    models = {
        "One hazard ratio": {"method": "regression"},
        "Each arm its own course": {"method": "regression", "arm_effect": "baseline"},
    }
    control, surgery = (two_phase_years(*phases, HORIZON) for phases in rates.values())
    return FaultLesson(_each_model(stays, models), surgery - control)


@dataclass(frozen=True)
class LifetimeLesson:
    analysis: Analysis
    times: Floats
    true_survival: Floats

    @property
    def true_years(self) -> float:
        return float(np.trapezoid(self.true_survival, self.times))


@lru_cache(maxsize=8)
def lifetime_lesson(follow_up: float, has_floor: bool, draw: int) -> LifetimeLesson:
    """Patients of 60, of whom three in ten are cured, and all of whom may die as the US population does."""
    population, times = {"life_table": "us-2014", "age": 60, "sex": 0.5}, np.linspace(0, 50, 2001)
    table = NO_LIFE_TABLES.table(changed(_YEARS, population=population).population)
    assert table is not None
    general = Expected.of(table.hazards, People(np.array([60.0]), np.array([0.5])), np.ones(1))
    survival = general.survival(times) * (0.3 + 0.7 * np.exp(-((times / 3) ** 1.2)))
    stays = deaths_from(survival, times, 400, follow_up, np.random.default_rng([draw, 11]))
    settings: dict[str, Mapping[str, Any]] = {
        "valuation": {"horizon": 50},
        "extrapolation": {"start": 0},
        "population": population if has_floor else {},
    }
    return LifetimeLesson(_analysed(stays, **settings), times, survival)


@dataclass(frozen=True)
class MissedScoresLesson:
    months: Floats
    means: dict[str, Floats]
    """At each visit: of everyone, and of those who answered."""
    analyses: dict[str, Analysis]
    true_qalys: float


@lru_cache(maxsize=8)
def missed_scores_lesson(strength: float, draw: int) -> MissedScoresLesson:
    """Two years in which nobody dies and the mean utility never changes. A low score makes a patient stop."""
    random, months, patients, mean = np.random.default_rng([draw, 13]), np.arange(0.0, 25, 6), 600, 0.6
    own = random.uniform(-0.25, 0.25, (patients, 1)) + random.uniform(-0.12, 0.12, (patients, len(months)))
    stops = random.random(own.shape) < 1 / (1 + np.exp(1.7 + strength * own / own.std()))
    seen = np.where(np.cumsum(stops, axis=1) > stops, np.nan, mean + own)
    visits = [{"time": month, "utility": f"month {month:.0f}"} for month in months.tolist()]
    frame = pd.DataFrame(seen, columns=[visit["utility"] for visit in visits])
    study, data = (
        Study(FrameFile(frame, "simulated")),
        {"layout": "visits", "time_unit": "months", "visits": visits},
    )
    analyses = {
        name: study.analyse(parse({"data": data, "valuation": {"horizon": 2, "measured_utilities": how}}))
        for name, how in (("Those who answered", "curve"), ("Missed scores predicted", "model"))
    }
    means = {"Everyone": mean + own.mean(axis=0), "Those who answered": np.nanmean(seen, axis=0)}
    return MissedScoresLesson(months, means, analyses, 2 * mean)


VISIT_GAPS, VISITED = range(3, 25, 3), 1000
"""Months between visits, and patients."""
RELAPSING = Process(
    rates={("Well", "Ill"): 0.4, ("Well", "Dead"): 0.03, ("Ill", "Well"): 0.4, ("Ill", "Dead"): 0.4}
)


@dataclass(frozen=True)
class VisitsLesson:
    paths: pd.DataFrame
    as_seen: pd.DataFrame
    """Stays from each visit to the next row, in the state that it found."""
    fitted: Estimate
    """The mean years ill, by the fit to the visits."""

    @property
    def years_ill(self) -> list[float]:
        """The mean on the true paths, and as seen."""
        return [
            float((stays["stop"] - stays["start"]) @ (stays["from"] == "Ill")) / VISITED
            for stays in (self.paths, self.as_seen)
        ]


@lru_cache(maxsize=4)
def visits_lesson(draw: int) -> dict[int, VisitsLesson]:
    """The same patients at each gap. Nobody is lost before the horizon."""
    paths, by_gap = simulate(RELAPSING, VISITED, follow_up=HORIZON, seed=draw + 7), {}
    settings = changed(
        _YEARS,
        data={"layout": "panel"},
        diagram={"states": ["Well", "Ill", "Dead"], "transitions": list(RELAPSING.rates)},
        valuation={"horizon": HORIZON, "discount_rate": 0, "utilities": {"Well": 0, "Ill": 1}},
    )
    for months in VISIT_GAPS:
        rows = at_visits(paths, months / 12, jitter=0.1)[["id", "time", "state"]]
        as_seen = rows.set_axis(["id", "start", "from"], axis=1).assign(
            stop=rows.groupby("id").time.shift(-1)
        )
        # With these utilities, a QALY is a year of illness.
        fitted = Study(FrameFile(rows, "simulated")).analyse(settings).outcomes[0][1]
        by_gap[months] = VisitsLesson(paths, as_seen.dropna(), fitted)
    return by_gap


def _each_model(stays: pd.DataFrame, models: Mapping[str, Any]) -> dict[str, Analysis]:
    cohort, valuation = _cohort(stays), {"horizon": HORIZON}
    checks = {"covariates": ["frailty"] if "frailty" in stays else []}
    return {
        name: Analysis.of(builder(cohort), changed(_YEARS, valuation=valuation, model=model, checks=checks))
        for name, model in models.items()
    }


def _disease(falling_ill: float, price: float) -> Process:
    return Process(
        rates={("Well", "Ill"): falling_ill, ("Well", "Dead"): 0.03, ("Ill", "Dead"): 0.3},
        state_costs={"Well": 2_000 + price, "Ill": 12_000},
        transition_costs={("Well", "Ill"): 15_000},
        utilities={"Well": 0.9, "Ill": 0.5},
        cost_variation=0.6,
    )


def _cohort(stays: pd.DataFrame) -> Cohort:
    return Study(FrameFile(stays, "simulated")).cohort(_YEARS)


def _analysed(stays: pd.DataFrame, **sections: Mapping[str, Any]) -> Analysis:
    return Analysis.of(builder(_cohort(stays)), changed(_YEARS, **sections))


@lru_cache(8)
def cycles_lesson(cycle: float, rate: float) -> dict[str, Analysis]:
    """One model under each half-cycle correction, and last in continuous time."""
    rules = {"At the start": "start", "At the end": "end", "Half and half": "half"}
    timing: dict[str, dict[str, Any]] = {
        name: {"cycle": cycle, "counting": rule} for name, rule in rules.items()
    } | {"Exactly": {}}
    transitions = [{"from": "Alive", "to": "Dead", "rate": rate}]
    return {
        name: Study.without_records().analyse(
            parse({"cohort": {"moves": transitions, **keys}, "valuation": {"horizon": 12}})
        )
        for name, keys in timing.items()
    }


MEAN_RATE = 0.2
LONGEST_SURVIVAL = 100


@dataclass(frozen=True)
class MeansLesson:
    """The years of life under one uncertain rate of death."""

    rates: Floats
    """Its draws."""
    years: Floats
    """In each draw."""
    at_the_mean: float
    exact: float
    """The mean of endless draws."""


@lru_cache(8)
def means_lesson(se: float) -> MeansLesson:
    """The rate has a gamma distribution, whose Laplace transform gives the mean survival in closed form."""
    dying = {"from": "Alive", "to": "Dead", "rate": MEAN_RATE, "se": se}
    # Short cycles give the figures of continuous time, whose draws would keep a class waiting to compile.
    cohort = {"moves": [dying], "cycle": 0.125, "counting": "simpson", "draws": 4000}
    valuation = {"horizon": LONGEST_SURVIVAL, "discount_rate": 0}
    analysis = Study.without_records().analyse(parse({"cohort": cohort, "valuation": valuation}))
    joint = Appraisal.of(analysis).joint
    assert joint.draws is not None
    (rates,) = analysis.inputs.drawn(len(joint.draws)).values()
    shape = (MEAN_RATE / se) ** 2
    scale = se**2 / MEAN_RATE
    exact = (1 - (1 + scale * LONGEST_SURVIVAL) ** (1 - shape)) / (scale * (shape - 1))
    return MeansLesson(rates, joint.draws[:, 0, 1], float(joint.values[0, 1]), exact)


PEOPLE, HIGHEST_PREVALENCE = 10_000, 0.2


@dataclass(frozen=True)
class AlarmsLesson:
    prevalences: Floats
    """The chosen one, and then a range."""
    shares: Floats
    """(prevalences, 2, 2): of the ill and of the well, who test positive and who test negative."""

    @property
    def people(self) -> Floats:
        """(2, 2), at the chosen prevalence. Each row is rounded so that it keeps its total."""
        return np.diff(np.round(PEOPLE * self.shares[0].cumsum(axis=1)), prepend=0)

    @property
    def predictive_values(self) -> Floats:
        """At each prevalence, the share of the positives who are ill."""
        return self.shares[:, 0, 0] / self.shares[:, :, 0].sum(axis=1)


def alarms_lesson(prevalence: float, sensitivity: float, specificity: float) -> AlarmsLesson:
    branches = [
        {"from": "Ill", "to": "Found", "probability": sensitivity},
        {"from": "Ill", "to": "Missed", "rest": True},
        {"from": "Well", "to": "False alarm", "rest": True},
        {"from": "Well", "to": "Cleared", "probability": specificity},
        {"from": "Tested", "to": "Ill", "probability": prevalence},
        {"from": "Tested", "to": "Well", "rest": True},
    ]
    tree = Study.without_records().analyse(parse({"tree": {"arms": ["Tested"], "branches": branches}})).tree
    assert tree is not None
    prevalences = np.append(prevalence, np.linspace(0.001, HIGHEST_PREVALENCE, 200))
    passing = dict(tree.rollback.at({tree.rollback.numbers[4, "probability"]: prevalences}).passing())
    return AlarmsLesson(prevalences, np.transpose([passing[end][0] for end in range(4)]).reshape(-1, 2, 2))
