"""From settings to a model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from npvcore._core.memo import Memo
from npvcore._data.life_tables.files import NO_LIFE_TABLES, LifeTables
from npvcore._errors import Finding, InputError, findings_of, refusal
from npvcore._models.external.model import WithExternalComparators
from npvcore._models.external.ratios import refuse_unfit_arms
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.matching import MatchedPopulation
from npvcore._models.extrapolation.recommended import with_recommended_remedy
from npvcore._models.from_records.model import RecordsModel
from npvcore._models.from_records.records import Records
from npvcore._models.interface import Builder, DecisionModel, PlainModel
from npvcore._models.markov.means import MeanOfDraws
from npvcore._models.markov.model import MarkovModel
from npvcore._models.records.cohort import Cohort
from npvcore._models.records.preparing import prepared
from npvcore._models.records.pricing import Pricing
from npvcore._models.tree.alone import NoModel
from npvcore._models.tree.before_records import TreeBeforeRecords
from npvcore._models.tree.model import TreeModel
from npvcore._models.tree.shape import Shape
from npvcore._settings.schema import Settings
from npvcore._valuation.unit_costs import UnitCosts

Patients = Cohort | Callable[[Settings], Cohort] | Memo
"""Some patients, or files that are read as the settings say; or with none, a memo to keep traces in."""
_START = ("model", "start_state")


def builder(patients: Patients, life_tables: LifeTables = NO_LIFE_TABLES, with_tree: bool = True) -> Builder:
    return partial(_with_any_tree if with_tree else _plain, patients, life_tables)


def without_tree(build: Builder) -> Builder:
    """For the model behind the tree, which the tree's duration and its ends still bear on."""
    assert isinstance(build, partial)
    return partial(_plain, *build.args)


def _with_any_tree(patients: Patients, life_tables: LifeTables, settings: Settings) -> DecisionModel:
    if not settings.tree:
        return _plain(patients, life_tables, settings)
    shape, is_alone = Shape(settings.tree), isinstance(patients, Memo) and not settings.cohort
    shape.refuse_unfit(has_model=not is_alone)
    model: PlainModel = NoModel(settings) if is_alone else _behind(patients, life_tables, settings)
    if not model.from_records:
        return TreeModel(settings, shape, model)
    living = settings.entered(model.layout.diagram.living)
    fixed = settings.replaced(valuation=settings.valuation.replaced(horizon=model.span.horizon))
    several = {state: _behind(patients, life_tables, fixed, state) for state in living if len(living) > 1}
    return TreeBeforeRecords(settings, shape, model, several)


def _behind(
    patients: Patients, life_tables: LifeTables, settings: Settings, state: str | None = None
) -> PlainModel:
    """A start that the tree chose is not undone by removing the setting."""
    try:
        return _plain(patients, life_tables, settings, state)
    except InputError as error:
        found = findings_of(error)
        kept = tuple(
            replace(one, remedies=tuple(way for way in one.remedies if _START not in way.changes))
            for one in found
        )
        if not state and (kept == found or settings.model.start_state):
            raise
        where = f'"{state}"' if state else "one state"
        text = f"The tree leads into {where}, so the patients are followed from there."
        raise refusal(Finding(text), *kept) from None


def _starting(settings: Settings, cohort: Cohort, states: list[str]) -> Settings:
    """In that state, if there is one. Where every patient starts anyway, none need be chosen."""
    if len(states) != 1:
        return settings.replaced(model=settings.model.without("start_state")) if states else settings
    first = cohort.histories.patients.first_state[cohort.histories.is_starter]
    are_there = (first == cohort.diagram.states.index(states[0])).all()
    is_usual = are_there and settings.model.start_state is None
    return settings if is_usual else settings.replaced(model=settings.model.replaced(start_state=states[0]))


def _plain(
    patients: Patients, life_tables: LifeTables, settings: Settings, state: str | None = None
) -> PlainModel:
    if isinstance(patients, Memo) == (settings.cohort is None):
        text = "An analysis rests on patients' records or on a Markov cohort. Give one of them, and not both."
        raise InputError(text, setting="cohort")
    if isinstance(patients, Memo):
        kind = MeanOfDraws if settings.decision.basis == "draws" and not settings.tree else MarkovModel
        return kind(settings, life_tables, patients)
    cohort = patients if isinstance(patients, Cohort) else patients(settings)
    unit_costs = UnitCosts(settings.valuation, cohort.histories.categories, cohort.histories.items)
    cohort = prepared(cohort.counted(settings.model), settings.data.accrual, settings.model, unit_costs.worth)
    settings = _starting(settings, cohort, [state] if state else settings.entered(cohort.diagram.living))
    refuse_unfit_arms(settings, cohort.arms)
    table = life_tables.table(settings.population) if settings.extrapolation else None
    general = MatchedPopulation.of(cohort, settings.model, settings.population, table, settings.begins)
    lifetime = Lifetime.of(cohort, settings, general)
    horizon = settings.valuation.horizon or (lifetime.horizon if lifetime else None)
    pricing = Pricing.of(cohort, settings, unit_costs)
    try:
        records = Records(pricing, settings.model, horizon, general, lifetime, life_tables)
    except InputError as error:
        raise with_recommended_remedy(error, cohort, settings, life_tables) from None
    trial = RecordsModel(settings, records)
    return WithExternalComparators(trial, settings) if settings.outside_arms else trial
