"""What a Markov cohort model says of itself."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from npvcore._errors import Finding, listing
from npvcore._formulas.formula import formula_of
from npvcore._models.description import Description
from npvcore._models.markov.entries import HAZARDS
from npvcore._models.markov.remarks import in_words, uses_age
from npvcore._models.markov.specification import Specification
from npvcore._models.projection.general_population import GeneralPopulation
from npvcore._parameters.extents import Extents
from npvcore._parameters.parameter import Values
from npvcore._settings.schema import Settings
from npvcore._settings.without_records import Effect
from npvcore._words import in_digits, period_in_words


@dataclass(frozen=True)
class MarkovDescription(Description):
    specification: Specification
    noted: Callable[[], list[Finding]]
    scaled_rows: Callable[[Values], list[int]]

    @property
    def caption(self) -> str:
        return in_words(self.specification.cohort)

    @property
    def population(self) -> GeneralPopulation | None:
        return self.specification.general

    def structure(self) -> list[str]:
        cohort = self.specification.cohort
        sentences = [
            self.caption,
            f"Its states are {listing(self.specification.diagram.states, 50)}, and costs are in "
            f"{self.settings.valuation.currency}.",
        ]
        if cohort.cycle:
            sentences.append(
                "Nobody moves twice in a cycle, and a transition is paid for at the end of its cycle."
            )
            if any(transition.kinds[0] in HAZARDS for transition in cohort.transitions):
                sentences.append(
                    "Rates become probabilities with death taken first."
                    if cohort.competing == "death_first"
                    else "A state's rates compete within a cycle."
                )
        if general := self.population:
            uses = []
            if general.table and any(one.kind == "population" for one in self.specification.transitions):
                uses.append(f"mortality by this life table: {general.table.source}")
            if self.settings.population.utility_by_age:
                uses.append("utilities that fall with age")
            female = in_digits(100 * general.share_female, 2)
            text = f"The cohort is aged {in_digits(general.mean_age)} and {female}% female"
            sentences.append(f"{text}, with {', and '.join(uses)}." if uses else f"{text}.")
        elif uses_age(self.settings):
            sentences.append(f"The cohort is aged {in_digits(self.specification.calendar.age)} at the start.")
        return sentences

    def uncertainty(self) -> list[str]:
        text = (
            "Intervals are percentiles of a probabilistic sensitivity analysis (PSA) of "
            f"{self.specification.cohort.draws:,} draws (seed {self.settings.inference.seed})"
        )
        usual = "Dirichlet for counts, beta for probabilities, gamma for rates, and lognormal for ratios"
        return [f"{text}." if self.settings.parameters else f"{text}: {usual}."]

    def notes(self) -> list[Finding]:
        table = self.population.table if self.population else None
        return [*self.noted(), *map(Finding, table.notes if table else ())]

    def altered_rows(self, values: Values) -> list[int]:
        return self.scaled_rows(values)

    def evidence(self) -> tuple[str, list[str]]:
        cycle = self.specification.cohort.cycle
        when = f"in steps of {period_in_words(cycle)}" if cycle else "at any time"
        return super().evidence()[0], [f"Patients move between states of health {when}."]

    def plain_assumptions(self) -> dict[str, str | None]:
        return {"The model's states and numbers suit the patients in question.": None}

    def effects(self, horizon: float) -> list[str]:
        extents = Extents(self.specification.calendar, horizon)
        return [_as_a_clause(effect, extents, self.settings) for effect in self.specification.cohort.effects]

    def on_its_numbers(self) -> list[str]:
        places = [(one.origin, one.to, one.arm, one.after) for one in self.specification.cohort.transitions]
        if len(set(places)) == len(places):
            return []
        return ["Where a transition has two numbers, their risks add."]


def _as_a_clause(effect: Effect, extents: Extents, settings: Settings) -> str:
    kind, ratio = "hazard ratio", effect.hazard_ratio
    if ratio is None:
        kind, ratio = "relative risk", effect.relative_risk
    risk = "moving" if effect.origin or effect.to else "any transition"
    for word, name in (("from", effect.origin), ("to", effect.to), ("on", effect.arm)):
        if name:
            risk += f" {word} {name}"
    assert ratio is not None
    size = extents.in_words(ratio, partial(in_digits, figures=3), effect)
    clause = f"the risk of {risk} is multiplied by a {kind} of {size}"
    formula = formula_of(ratio)
    limits = settings.parameters.get(str(formula.tree), effect) if formula else effect
    if limits.lower and limits.upper:
        clause += f" (95%: {in_digits(limits.lower)} to {in_digits(limits.upper)})"
    if effect.after:
        clause += f", after {period_in_words(effect.after)}"
    if effect.until:
        clause += f", up to {period_in_words(effect.until)}"
    return clause
