"""All the warnings and notes of an analysis."""

from collections.abc import Iterator
from functools import cached_property
from itertools import compress

from npvcore._analysis.findings.amounts import on_amounts, on_prices, without_price
from npvcore._analysis.findings.idle import Idle, idle_settings, on_an_idle_floor, on_health
from npvcore._analysis.findings.parameters import on_parameters
from npvcore._analysis.findings.recurring import on_recurring_prices, on_recurring_ratios
from npvcore._analysis.findings.trees import notes_on_tree, on_tree, paid_for_on_the_way
from npvcore._analysis.findings.twins import on_twins
from npvcore._analysis.findings.unit_costs import notes_on_unit_costs, on_unit_costs
from npvcore._analysis.findings.variations import idle_variations, on_variations
from npvcore._analysis.inputs import Inputs
from npvcore._errors import Finding, about
from npvcore._models.interface import DecisionModel, records_of
from npvcore._models.tree.model import TreeModel, behind
from npvcore._parameters.draws import draws_of
from npvcore._settings.cycle_length import on_a_scenarios_times
from npvcore._settings.scenarios import on_reset_sections
from npvcore._settings.schema import Settings


class Findings:
    def __init__(self, model: DecisionModel, settings: Settings, inputs: Inputs) -> None:
        self._model, self._behind = model, behind(model)
        self._tree = model if isinstance(model, TreeModel) else None
        self._diagram = model.layout.diagram
        self._records = records_of(model)
        self._settings = settings
        self._inputs = inputs

    def warnings(self) -> list[Finding]:
        """What could make the figures wrong, each text once."""
        return list({finding.text: finding for finding in self._warnings()}.values())

    def _warnings(self) -> Iterator[Finding]:
        settings = self._settings
        yield from about("data", self._records.cohort.account.warnings if self._records else ())
        yield from self.price_warnings
        yield from self._model.warnings()
        yield from on_tree(self._tree, settings, self._inputs) if self._tree else ()
        yield from about("outside_arms", on_recurring_ratios(self._diagram, settings.outside_arms))
        yield from on_twins(settings.cohort) if settings.cohort else ()
        yield from about("decision", on_variations(settings, self._model.parameters, self._inputs))
        yield from self.on_parameters(True)
        for name in settings.scenarios:
            yield from about("scenarios", on_reset_sections(settings, name))
            yield from about("scenarios", on_a_scenarios_times(settings, name, self._model.span.typed_until))
        if not (self.has_costs or self._model.states):
            yield Finding("Every cost is zero. Give the branches their costs.", setting="tree.branches")
        elif not self.has_costs and self._records and not self._records.pricing.unit_costs.worth.all():
            text = "Every cost is zero, because all that the data hold is left out or has a unit cost of 0."
            yield Finding(f"{text} Price an item.", setting="valuation.unit_costs")
        elif not self.has_costs:
            text = "Every cost is zero, because the data hold none and no price is typed. Add prices."
            yield Finding(text, setting="valuation.state_costs")
        yield from about("valuation", (Finding(self.on_no_price(name)) for name in self.unpriced))
        yield from about(
            "valuation", on_amounts(self._behind, settings.valuation, self._inputs.model_quantities)
        )
        yield from (
            Finding(idle.text, idle.remedies, section=idle.section) for idle in self._idle if idle.is_warning
        )

    @cached_property
    def notes(self) -> list[str]:
        own = [note.text for note in (*self._model.describe().notes(), *self.on_parameters(False))]
        own += notes_on_tree(self._tree, self._settings, self._inputs) if self._tree else ()
        own += notes_on_unit_costs(self._model, self._settings)
        of_inputs = idle_variations(self._inputs, self._settings.decision.groups)
        idle = [*self._idle, *on_an_idle_floor(self._model), *of_inputs]
        return list(dict.fromkeys([*own, *(one.text for one in idle if not one.is_warning)]))

    def on_parameters(self, are_serious: bool) -> Iterator[Finding]:
        settings = self._settings
        count = (self._records and settings.inference.bootstrap) or draws_of(settings, bool(self._records))
        return on_parameters(self._inputs.named, settings, count, are_serious)

    @cached_property
    def price_warnings(self) -> list[Finding]:
        of_records = self._records.pricing.warnings() if self._records else []
        if self._records and self._diagram.recurring:
            of_records += on_recurring_prices(self._records.histories, self._settings.valuation)
        unscored = [] if self._inputs.compares_costs_alone else self.unscored
        found = on_prices(self._behind, self._settings.valuation, unscored)
        found += [*of_records, *on_unit_costs(self._model, self._settings)]
        return list(about("valuation", found))

    @property
    def unscored(self) -> list[str]:
        """The living states that take time, and whose utility no scores give."""
        scored = list(compress(self._diagram.states, self._records.pricing.scored)) if self._records else []
        instant = self._records.histories.instant_events if self._records else []
        return [state for state in self._diagram.living if state not in (*scored, *instant)]

    @cached_property
    def has_costs(self) -> bool:
        arms = zip(self._inputs.prices, self._inputs.quantities, strict=True)
        return any((prices.streams(self._model.layout) @ value).any() for prices, value in arms)

    @property
    def unpriced(self) -> list[str]:
        """The external comparators with no price of their own, not even 0, while other arms cost money."""
        names = [arm.name for arm in self._settings.outside_arms]
        if self._tree and names:
            entered = {self._behind.arms[arm] for arm in self._tree.ends.arms}
            names = [name for name in names if name in entered - paid_for_on_the_way(self._tree)]
        return without_price(self._settings.valuation, names) if names and self.has_costs else []

    def on_no_price(self, name: str) -> str:
        like = next(arm.like for arm in self._settings.outside_arms if arm.name == name)
        borrowed = f"the observed costs of {like} and " if self._model.describe().own_costs() else ""
        return (
            f"{name} has no price of its own: it pays only {borrowed}any prices for all arms. Type its "
            "price, or 0 if it has none."
        )

    @cached_property
    def _idle(self) -> list[Idle]:
        settings, inputs = self._settings, self._inputs
        return [
            *idle_settings(settings, self._model, inputs),
            *on_health(settings, inputs),
        ]
