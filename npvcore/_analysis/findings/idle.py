"""Settings that were given and change nothing here, each with the reason."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from npvcore._analysis.findings.amounts import at_an_end
from npvcore._analysis.findings.recurring import is_paid_on_passing
from npvcore._analysis.inputs import Inputs
from npvcore._arrays import Floats
from npvcore._core.diagram import arrow_label
from npvcore._data.histories.histories import Histories
from npvcore._errors import Remedy, listing
from npvcore._estimation.regression.models import covariates_of
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.from_records.records import Records
from npvcore._models.interface import DecisionModel, PlainModel, records_of
from npvcore._models.span import Span
from npvcore._models.tree.model import behind
from npvcore._parameters.extents import largest
from npvcore._settings.decision import Decision
from npvcore._settings.schema import ArmPrices, Model, Settings, Valuation
from npvcore._settings.section import Section
from npvcore._words import duration, in_a_row

_OF_COST_MODELS = "random_effects log_rate time_terms time_interactions entry_term length_term"
_AT_VISITS = "the states are seen only at visits"


class Idle(NamedTuple):
    text: str
    is_warning: bool = False
    """Where the analyst most likely expects an effect. Otherwise it is a note."""
    section: str = "valuation"
    remedies: tuple[Remedy, ...] = ()


def idle_settings(settings: Settings, model: DecisionModel, inputs: Inputs) -> Iterator[Idle]:
    records = records_of(model)
    valuation = at_an_end(behind(model), settings.valuation, largest)
    yield from _of_the_discounting(valuation, model.span, inputs.last_time)
    yield from _of_the_valuation(valuation, behind(model), inputs.model_quantities)
    if not (records and records.histories.value_set):
        yield from _unused(settings.valuation, "value_set", "the data hold no answers to EQ-5D")
    if records:
        for section, found in (
            ("model", _of_the_model(settings.model, records, model.span)),
            ("extrapolation", _of_the_lifetime(settings, records, model.span)),
        ):
            yield from (one._replace(section=section) for one in found)
    if records and not inputs.off_centre:
        yield from _unused(settings.decision, "basis", "the draws are centred on the records' estimates")
    elif not inputs.off_centre:
        yield from _unused(settings.decision, "basis", "no number of the model itself is drawn")
    yield from _of_the_decision(settings.decision, model)
    budget = settings.budget
    if budget.patients and not any(np.dot(shares, budget.patients) for shares in budget.shares.values()):
        text = "The budget moves nobody off the reference arm, so its impact is 0. Give another arm a share."
        yield Idle(text, True, "budget")


def on_health(settings: Settings, inputs: Inputs) -> Iterator[Idle]:
    decision = settings.decision
    if not inputs.compares_costs_alone:
        if not decision.severity:
            found = _unused(decision, "severity_weight", "QALYs are not weighted for severity", True)
            yield from (one._replace(section="") for one in found)
        if decision.effect == "life_years" and not inputs.has_life_years:
            yield Idle("No branch has life-years, so the arms are compared by QALYs.", True, "decision")
        return
    reason = "costs alone are compared"
    keys = "threshold severity severity_weight" + " effect" * (decision.effect != "none")
    yield from _unused(decision, keys, reason)
    yield from _unused(settings.valuation, "effect_discount_rate", reason)
    if decision.effect == "none" and inputs.has_qalys:
        yield Idle(f"Since {reason}, nothing changes with the inputs of health, such as utilities.")


def _of_the_decision(decision: Decision, model: DecisionModel) -> Iterator[Idle]:
    if len(model.arms) == 1:
        yield from _unused(decision, "groups affected_patients", "there is one arm")
    if decision.affected_patients is None:
        yield from _unused(decision, "affected_years", "no number of patients a year is given")


def _of_the_lifetime(settings: Settings, records: Records, span: Span) -> Iterator[Idle]:
    settings = settings.replaced(population=settings.population.without(*settings.decision.population_keys))
    if records.panel and settings.extrapolation:
        keys = "structure family endpoints transitions reset arm_effect cost_periods"
        yield from _out_of_sight(
            settings.extrapolation, "extrapolation", keys, f"{_AT_VISITS}, and no curve is fitted"
        )
    if (lifetime := records.lifetime) and span.curves_from is not None:
        yield from _of_the_curves(lifetime, records, span.horizon)
        if lifetime.is_added:
            yield from _unused(
                settings.population, "deaths", "the population's mortality is added, and is no floor"
            )
    elif lifetime:
        reason = "the horizon is within the data"
        yield from _unused(
            lifetime.settings,
            "structure family endpoints transitions drift turning reset arm_effect waning wanes_to cure "
            "cost_periods",
            reason,
        )
        yield from _unused(
            settings.population, "life_table by_arm mortality mortality_ratio death_state deaths", reason
        )
    if not isinstance(settings.population.age, str):
        yield from _unused(settings.population, "age_at", "one age is given, which is that at time 0")
    elif not records.histories.patients.first_seen.any():
        yield from _unused(settings.population, "age_at", "every history begins at time 0")
    if len(records.cohort.diagram.absorbing) == 1:
        yield from _unused(settings.population, "death_state deaths", "there is one absorbing state")


def _unused(section: Section, keys: str, reason: str, is_warning: bool = False) -> Iterator[Idle]:
    """For those of the keys that differ from their defaults."""
    if given := _given(section, keys):
        names = [f"the {section.title_of(key)}" for key in given]
        yield Idle(f"Since {reason}, nothing changes with {in_a_row(names)}.", is_warning)


def _given(section: Section, keys: str) -> list[str]:
    return [
        key for key in keys.split() if getattr(section, section.spelt()[key]) != section.field(key).default
    ]


def _out_of_sight(section: Section, name: str, keys: str, reason: str) -> Iterator[Idle]:
    """No page shows these keys here, so the warning removes them."""
    remedy = Remedy("Remove that", {(name, key): None for key in _given(section, keys)})
    return (one._replace(remedies=(remedy,)) for one in _unused(section, keys, reason, True))


def _of_the_discounting(valuation: Valuation, span: Span, last_time: float) -> Iterator[Idle]:
    if not last_time:
        keys = "discount_rate effect_discount_rate discount_steps compounding"
        yield from _unused(valuation, keys, "no branch has a time")
        return
    steps = [step for step in valuation.discount_steps if step.after < last_time]
    if late := [duration(step.after) for step in valuation.discount_steps if step not in steps]:
        end = "the horizon does not pass" if span.has_horizon else "no branch's time passes"
        yield Idle(f"The discount rate is set to change at {listing(late)}, which {end}.")
    if not any((valuation.discount_rate, valuation.effect_discount_rate, *(step.rate for step in steps))):
        yield from _unused(valuation, "compounding", "nothing is discounted")


def _of_the_valuation(valuation: Valuation, model: PlainModel, values: Floats) -> Iterator[Idle]:
    """``values`` are the quantities (arms, quantities) of the model behind any tree."""
    layout, every, horizon = model.layout, model.prices(valuation), model.span.horizon
    if layout.is_measured and not any(prices.is_measured.any() for prices in every):
        yield Idle("Every state has a typed utility, so the scores are not used.", True)
    elif layout.is_measured and len(every) == 1 and valuation.measured_utilities == "state_by_arm":
        yield Idle("Since there is one arm, its mean scores are those of all arms.")
    own = [valuation.arms.get(arm, ArmPrices()) for arm in model.arms]
    for key, what in (("utilities", "utility"), ("state_costs", "cost")):
        if shared := set(getattr(valuation, key)).intersection(*(getattr(one, key) for one in own)):
            states = listing(sorted(shared))
            yield Idle(f"Each arm has its own {what} in {states}, so the one for all arms is not used.")
    made = values[:, layout.transitions] + values[:, layout.opening_transitions]
    due = set()
    for prices, value, of_arm in zip(every, values, made, strict=True):
        paid = ((name, amount * value[layout.place_of(window)]) for name, window, amount in prices.charges)
        due |= {name for name, total in paid if abs(total) > 1e-12}
        due |= {name for name, arrow, amount in prices.on_transitions if amount * of_arm[arrow]}
    items = [item for item in valuation.schedule if item.name not in due and (item.cost or item.utility)]
    if records := records_of(model):  # These have a warning of their own.
        instant = records.histories.instant_events
        items = [item for item in items if item.state not in instant or is_paid_on_passing(item)]
    if names := [item.name for item in items if max(item.at or 0, item.after) < horizon]:
        yield Idle(
            f"{listing(dict.fromkeys(names))} counts for nothing, since nobody is in its state when it is "
            "due.",
            True,
        )
    if never := _priced_in_vain([prices.per_year for prices in every], values[:, layout.plain_time]):
        states = listing(layout.diagram.states[state] for state in never)
        yield Idle(f"Nobody is in {states} before the horizon, so its price counts for nothing.")
    if never := _priced_in_vain([prices.per_transition for prices in every], made):
        arrows = listing(arrow_label(*layout.diagram.arrows[arrow]) for arrow in never)
        yield Idle(f"Nobody makes the transition {arrows} by the horizon, so its price counts for nothing.")


def _priced_in_vain(prices: list[Floats], amounts: Floats) -> list[int]:
    """The columns (arms, columns) that have a price, and no amount in any arm that pays it."""
    is_priced = np.array(prices) != 0
    return np.flatnonzero(is_priced.any(axis=0) & ~(is_priced & (amounts > 0)).any(axis=0)).tolist()


def _of_the_model(model: Model, records: Records, span: Span) -> Iterator[Idle]:
    histories = records.histories
    if records.panel:
        keys = f"{_OF_COST_MODELS} link cost_covariates censoring_covariates ties probabilities landmark"
        yield from _out_of_sight(model, "model", keys, _AT_VISITS)
        if not records.panel.costs:
            yield from _out_of_sight(model, "model", "intervals", "no cost is observed after a first visit")
        if len(histories.arms) == 1 or not model.periods:
            yield from _unused(model, "arm_effect", "there is one arm or one period")
        return
    yield from _out_of_sight(model, "model", "periods", "the transitions have their own times")
    if span.curves_from is None and histories.completeness(span.horizon)[0].all():
        yield from _unused(model, "censoring_covariates", "nobody is censored before the horizon")
    if model.method == "nonparametric":
        if not model.censoring_covariates:
            yield from _unused(model, "ties", "no Cox model is fitted")
        elif model.ties != "efron" and not _has_ties(histories, model):
            yield from _unused(model, "ties", "no two times are tied")
        if model.intervals and span.curves_from is None:
            yield Idle("On the nonparametric route, the intervals of cost serve Lin's estimator alone.")
        if span.curves_from is not None:
            yield from _unused(model, "intervals", "the classic estimators are not extrapolated")
        return
    if span.curves_from == 0:
        keys = f"{_OF_COST_MODELS} intervals arm_effect ties probabilities shared censoring_covariates"
        yield from _unused(model, keys, "the fitted curves and the mean costs are used from time 0", True)
        if not model.of_costs:
            yield from _unused(model, "link", "the mean costs are used from time 0, with no covariate", True)
    elif all(edge >= span.data_horizon for edge in model.intervals):
        yield from _unused(model, "intervals", f"the cost models end at {duration(span.data_horizon, 3)}")
    if not histories.has_later_costs:
        reason = "the data hold no costs after time 0"
        yield from _unused(
            model, f"link {_OF_COST_MODELS} intervals cost_covariates censoring_covariates", reason
        )
    elif span.curves_from != 0 and records.regression:
        if not model.of_costs:
            yield from _unused(model, "time_interactions", "the cost models have no covariate")
            if not (model.time_terms or model.entry_term or model.length_term):
                yield from _unused(model, "link", "the cost models have no term but their levels")
                if model.log_rate and not records.regression.usual.transition.correlation:
                    yield from _unused(
                        model, "random_effects", "the levels of a log-rate model match the totals"
                    )
        if model.random_effects and not any(fit.correlation for fit in records.regression.usual.costs):
            yield from _unused(model, "random_effects", "a patient's costs show no correlation")
    if len(histories.arms) == 1:
        yield from _unused(model, "arm_effect", "there is one arm")
    if not covariates_of(model) and (len(histories.arms) == 1 or model.arm_effect == "baseline"):
        yield from _unused(model, "ties", "the Cox models have no term")
    elif model.ties != "efron" and not _has_ties(histories, model):
        yield from _unused(model, "ties", "no two times are tied")


def _has_ties(histories: Histories, model: Model) -> bool:
    """Within any of the Cox models."""
    stays, patients = histories.stays, histories.patients
    transitions = np.array(
        [stays.hi, stays.arrow, patients.arm[stays.patient] * (model.arm_effect == "baseline")]
    )
    events = [transitions[:, stays.arrow >= 0]] if model.method == "regression" else []
    if model.censoring_covariates:
        events.append(np.array([patients.exit, patients.arm])[:, ~patients.absorbed])
    return any(np.unique(each, axis=1).size < each.size for each in events)


def _of_the_curves(lifetime: Lifetime, records: Records, horizon: float) -> Iterator[Idle]:
    settings, cohort = lifetime.settings, lifetime.cohort
    curves = [curve for each in lifetime.chosen for curve in each if curve]
    carries_costs = records.carried_costs and records.carried_costs.are_any
    if settings.waning and settings.waning[0] >= horizon:
        yield Idle("The waning begins after the horizon, and so changes nothing.", True)
    if not settings.waning:
        yield from _unused(settings, "wanes_to", "nothing wanes")
    if settings.cure and settings.cure.after >= horizon:
        yield Idle("The cure comes after the horizon, and so changes nothing.", True)
    if lifetime.partition:
        yield from _unused(settings, "transitions", "survival is partitioned", True)
        if not carries_costs:
            yield from _unused(settings, "reset", "survival is partitioned", True)
    else:
        yield from _unused(settings, "endpoints", "each transition has its own curve", True)
    if lifetime.general and not lifetime.general.is_by_arm:
        yield from _unused(lifetime.population, "by_arm", "every arm has the same ages and sexes")
    if len(cohort.arms) == 1:
        yield from _unused(settings, "arm_effect", "there is one arm to give a shape to")
    elif not lifetime.design.terms and all(curve.name == "exponential" for curve in curves):
        yield from _unused(settings, "arm_effect", "an exponential curve has no shape to share")
    if not cohort.histories.origin and (
        states := [
            state
            for state in settings.reset
            if cohort.diagram.states.index(state) not in cohort.diagram.targets
        ]
    ):
        yield Idle(f"No arrow leads to {listing(states)}, so its clock is the study's, restarted or not.")
    if not (carries_costs or lifetime.partition):
        if all(curve.name == "exponential" for curve in curves if curve.on_state_clock):
            yield from _unused(settings, "reset", "the hazards there are constant")
        yield from _unused(settings, "cost_periods", "the data hold no costs after time 0")


def on_an_idle_floor(model: DecisionModel) -> Iterator[Idle]:
    """This takes another projection."""
    records = records_of(model)
    if not records or not (lifetime := records.lifetime) or model.span.curves_from is None:
        return
    if lifetime.expected and not lifetime.is_added and records.floor_from >= model.span.horizon:
        reason = "the fitted hazard of death is never below the general population's"
        population = lifetime.population.without(*model.describe().settings.decision.population_keys)
        yield from _unused(population, "life_table by_arm mortality_ratio death_state deaths", reason)
