"""NICE's severity weight: the QALYs that the reference arm falls short of the general population by."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._analysis.inputs import Inputs
from npvcore._core.states import names_death
from npvcore._data.life_tables.table import BUILT_IN
from npvcore._errors import Finding, Path, Remedy, about, listing, refusal
from npvcore._models.extrapolation.matching import MatchedPopulation, usual_columns
from npvcore._models.interface import DecisionModel, rates_of, records_of
from npvcore._models.projection.general_population import GeneralPopulation
from npvcore._models.records.cohort import EXTRAPOLATE
from npvcore._models.tree.model import TreeModel, behind
from npvcore._settings.schema import Settings
from npvcore._words import duration, in_a_row, in_digits, percent, rounded

BANDS = ((1.7, 18, 0.95), (1.2, 12, 0.85))
"""Each weight, with the absolute and the proportional shortfall from which it holds."""
NICES_RATE = 0.035
_FEW = 0.001
"""A share of the cohort, as many as outlive a lifetime horizon."""
_NOTICEABLE = 0.05
"""QALYs."""
_DO_WITHOUT = Remedy.setting("Do without the severity weight", "decision.severity", None)
_A_CHANGE = 0.1
"""A tree's own QALYs that are less than this share of the usual ones for its duration do not stand for it."""


def weight_for(general: float, reference: float) -> float:
    """From the QALYs of the general population and of the reference arm. Either shortfall is enough.

    >>> weight_for(20, 8), weight_for(20, 8.01), weight_for(10, 0.5)
    (1.2, 1.0, 1.7)
    """
    absolute = round(general - reference, 9)
    proportional = round(1 - reference / general, 9)
    reached = (weight for weight, qalys, share in BANDS if absolute >= qalys or proportional >= share)
    return next(reached, 1.0)


@dataclass(frozen=True)
class Shortfall:
    """All its QALYs are discounted."""

    people: GeneralPopulation
    general: float
    reference: float
    alive: float
    """The share of the reference arm, at the horizon."""
    after_the_horizon: float
    """What those would add, if they then fared as the general population does."""
    in_the_tree: float
    """Likewise for a tree's duration, if its branches give no QALYs for that."""

    @property
    def uncounted(self) -> float:
        return self.after_the_horizon + self.in_the_tree

    @property
    def absolute(self) -> float:
        return self.general - self.reference

    @property
    def proportional(self) -> float:
        return self.absolute / self.general

    @property
    def weight(self) -> float:
        """The one that holds however the survivors fare, so that a short horizon cannot raise it."""
        return weight_for(self.general, self.reference + self.uncounted)

    @property
    def highest_weight(self) -> float:
        """If nobody lived past the horizon."""
        return weight_for(self.general, self.reference)


class Severity:
    """A weight on QALYs is the same multiple of the threshold, and that is how it enters every result."""

    def __init__(self, model: DecisionModel, settings: Settings, inputs: Inputs, reference: int) -> None:
        self._model = model
        self._settings = settings
        self._reference = reference
        self._inputs = inputs
        self._tree = model if isinstance(model, TreeModel) else None
        if inputs.effect_row != 1:
            raise refusal(self._on_life_years())
        if typed := settings.decision.severity_weight:
            self.weight = typed
        elif self.shortfall:
            self.weight = self.shortfall.weight
        else:
            raise refusal(self._on_no_people() if model.states else _on_a_tree_alone())

    @cached_property
    def shortfall(self) -> Shortfall | None:
        """None without a life table, an age and a sex, which a typed weight does not need."""
        if (people := self._people()) is None:
            return None
        model, inputs, arm = self._model, self._inputs, self._reference
        discount = rates_of(model, self._settings.valuation).life
        qalys = inputs.prices[arm].outcomes(model.layout)[1] @ inputs.quantities[arm]
        alive = 1 - sum(self._ended(model.span.horizon).values())
        begins, general, before = self._settings.begins, people.qalys(discount), 0.0
        later = alive * people.qalys(discount, begins + model.span.horizon) if alive > _FEW else 0.0
        if self._tree and begins and people.expected:
            usual = general - people.expected.survival(np.array([begins]))[0] * people.qalys(discount, begins)
            is_counted = inputs.quantities[arm, model.layout.payoffs[0]] >= _A_CHANGE * usual
            before = 0.0 if is_counted else float(usual * (1 - sum(self._ended(0.0).values())))
        return Shortfall(people, general, float(qalys), alive, later, before)

    def warnings(self) -> list[Finding]:
        if (shortfall := self.shortfall) is None:
            return []
        found = self._on_typed(shortfall) if self._settings.decision.severity_weight else self._on(shortfall)
        return [*about("population", shortfall.people.warnings), *found]

    def on_another_basis(self, other: "Severity") -> list[Finding]:
        """``other`` has this weight, and its shortfall at the typed values or by the mean of the draws."""
        if not other.shortfall or other.shortfall.weight == self.weight:
            return []
        bases = ["the typed values", "the mean of the draws"]
        own, rival = bases if self._settings.decision.basis == "typed" else bases[::-1]
        text = (
            f"The severity weight is {in_digits(self.weight)} by {own}, and would be "
            f"{in_digits(other.shortfall.weight)} by {rival}. The results by both keep the first."
        )
        return [Finding(text)]

    def _people(self) -> GeneralPopulation | None:
        """Those of the reference arm's ages and sexes, at the root of any tree, if the settings tell them."""
        population, model, arm = self._settings.population, behind(self._model), self._reference
        if not (model.states and population.life_table) or population.age is None or population.sex is None:
            return None
        if not (model.from_records and (records := records_of(model))):
            people = model.describe().population
            return people and people.younger(self._settings.begins)
        table = records.life_tables.table(population)
        matched = MatchedPopulation.of(records.cohort, self._settings.model, population, table)
        arm = int(self._tree.entering[arm].sum(axis=1).argmax()) if self._tree else arm
        return matched and matched.of_arms[model.from_records.like[arm]]

    def _ended(self, time: float) -> dict[str, float]:
        """The share of the reference arm in each absorbing state."""
        model, diagram = self._model, self._model.layout.diagram
        if model.states is None:
            return {}
        shares = model.states.occupancy(np.array([time]))[self._reference, 0]
        return {state: float(shares[diagram.states.index(state)]) for state in diagram.final}

    def _on_life_years(self) -> Finding:
        text = "The severity weight is a weight on QALYs, and the arms are compared by life-years."
        if self._settings.decision.effect == "qaly":
            what = "states their utilities" if self._model.states else "branches their QALYs"
            return Finding(f"{text} Give the {what}.", (_DO_WITHOUT,), "decision.severity")
        remedies = (Remedy.setting("Compare by QALYs", "decision.effect", None), _DO_WITHOUT)
        return Finding(text, remedies, "decision.severity")

    def _on_no_people(self) -> Finding:
        population, records = self._settings.population, records_of(self._model)
        words = {"life_table": "a life table", "age": "their age", "sex": "their sex"}
        lacking = [key for key in words if getattr(population, key) is None]
        text = (
            "The severity weight sets the patients against the general population, and lacks "
            f"{in_a_row([words[key] for key in lacking])}. Give what is lacking, or type the weight."
        )
        usual: dict[Path, object] = usual_columns(records.cohort, population) if records else {}
        remedies = []
        if all(key == "life_table" or ("population", key) in usual for key in lacking):
            tables = {f"Use the {name[:2].upper()} life table": name for name in BUILT_IN}
            tables = {"Use the columns of that name": ""} if population.life_table else tables
            for label, name in tables.items():
                remedies.append(Remedy(label, usual | ({("population", "life_table"): name} if name else {})))
        keys = listing(f"population.{key}" for key in lacking)
        in_keys = f"Set {keys}, or decision.severity_weight."
        return Finding(text, (*remedies, _DO_WITHOUT), f"population.{lacking[0]}", in_keys=in_keys)

    def _on_typed(self, shortfall: Shortfall) -> Iterator[Finding]:
        if not shortfall.weight <= self.weight <= shortfall.highest_weight:
            own = shortfall.weight if self.weight < shortfall.weight else shortfall.highest_weight
            yield Finding(
                f"The severity weight in use is {in_digits(self.weight)}, and the QALY shortfall here would "
                f"give {in_digits(own)}."
            )

    def _on(self, shortfall: Shortfall) -> Iterator[Finding]:
        settings, arms = self._settings, self._model.arms
        arm = arms[self._reference]
        if settings.decision.reference is None and len(arms) > 1:
            text = (
                f"No reference arm is chosen, so the QALY shortfall is that of {arm}, which comes first. "
                "Choose the arm that is current care."
            )
            choices = {f"{name} is current care": name for name in arms}
            yield Finding.choice(text, "decision.reference", choices, "warning")
        is_lowered, later = shortfall.weight < shortfall.highest_weight, shortfall.after_the_horizon
        if shortfall.in_the_tree > _NOTICEABLE or (is_lowered and shortfall.in_the_tree):
            cause = f"The tree gives those on {arm} no QALYs for its {duration(settings.begins)}"
            yield Finding(_overstated(shortfall, cause, shortfall.in_the_tree), setting="tree.branches")
        if later > _NOTICEABLE or (is_lowered and later):
            remedy = Remedy.setting("Use a lifetime", "valuation.horizon", None)
            remedy = EXTRAPOLATE if self._model.from_records and not settings.extrapolation else remedy
            span = self._model.span
            cause = (
                f"The horizon of {duration(span.horizon)} leaves {percent(shortfall.alive)} of those on {arm}"
            )
            yield Finding(
                _overstated(shortfall, f"{cause} alive", later), () if span.is_for_life else (remedy,)
            )
        if self.weight == 1:
            return
        deaths = settings.population.deaths
        ended = [state for state, share in self._ended(self._model.span.horizon).items() if share > _FEW]
        if others := [state for state in ended if not (names_death(state) or state in deaths)]:
            yield Finding(
                f"Those on {arm} who reach {listing(others)} have no more QALYs. If they live on, the QALY "
                "shortfall is too large, and the severity weight may be.",
                (Remedy.setting("They have died", "population.deaths", self._model.layout.diagram.final),),
            )
        valuation = settings.valuation
        rate = valuation.effect_discount_rate
        rate = valuation.discount_rate if rate is None else rate
        if rate < NICES_RATE and self.weight > weight_for(1, 1 - shortfall.proportional):
            yield Finding(
                f"The severity weight rests on an absolute shortfall that is discounted at "
                f"{in_digits(100 * rate)}% a year. At NICE's 3.5% it is smaller, and the weight may be too.",
                (Remedy.setting("Discount effects at 3.5%", "valuation.effect_discount_rate", NICES_RATE),),
            )


def _on_a_tree_alone() -> Finding:
    text = (
        "A tree alone does not follow its patients for life, so their QALY shortfall cannot be found. Type "
        "the severity weight, or lead the tree into a model."
    )
    key = "decision.severity_weight"
    typed = (Remedy.setting(f"Use a weight of {weight}", key, weight) for weight, *_ in BANDS[::-1])
    return Finding(text, (*typed, _DO_WITHOUT), key, in_keys=f"Set {key}.")


def _overstated(shortfall: Shortfall, cause: str, qalys: float) -> str:
    text = f"{cause}, so their QALY shortfall is overstated, by up to {rounded(qalys, 2)} QALYs."
    if shortfall.weight == shortfall.highest_weight:
        return f"{text} That does not change the severity weight."
    return (
        f"{text} The severity weight is therefore taken as {in_digits(shortfall.weight)}, and not "
        f"{in_digits(shortfall.highest_weight)}."
    )
