"""From settings to a model."""

from collections.abc import Callable

from npvcore._core.memo import Memo
from npvcore._data.life_tables.files import NO_LIFE_TABLES, LifeTables
from npvcore._errors import InputError
from npvcore._models.external.model import WithExternalComparators
from npvcore._models.external.ratios import refuse_unfit_arms
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.matching import MatchedPopulation
from npvcore._models.extrapolation.recommended import with_recommended_remedy
from npvcore._models.from_records.model import RecordsModel
from npvcore._models.from_records.records import Records
from npvcore._models.interface import Builder, DecisionModel
from npvcore._models.markov.means import MeanOfDraws
from npvcore._models.markov.model import MarkovModel
from npvcore._models.records.cohort import Cohort
from npvcore._models.records.preparing import prepared
from npvcore._models.records.pricing import Pricing
from npvcore._settings.schema import Settings


def builder(
    patients: Cohort | Callable[[Settings], Cohort] | Memo, life_tables: LifeTables = NO_LIFE_TABLES
) -> Builder:
    """From some patients, or from files that are read as the settings say; or, for a Markov model, from none.

    In place of patients, that takes a memo to keep its traces in.
    """

    def build(settings: Settings) -> DecisionModel:
        if isinstance(patients, Memo) == (settings.cohort is None):
            text = (
                "An analysis rests on patients' records or on a Markov cohort. Give one of them, and not "
                "both."
            )
            raise InputError(text, setting="cohort")
        if isinstance(patients, Memo):
            kind = MeanOfDraws if settings.decision.basis == "draws" else MarkovModel
            return kind(settings, life_tables, patients)
        cohort = patients if isinstance(patients, Cohort) else patients(settings)
        cohort = prepared(cohort.counted(settings.model), settings.data.accrual, settings.model)
        refuse_unfit_arms(settings, cohort.arms)
        table = life_tables.table(settings.population) if settings.extrapolation else None
        general = MatchedPopulation.of(cohort, settings.model, settings.population, table)
        lifetime = Lifetime.of(cohort, settings, general)
        horizon = settings.valuation.horizon or (lifetime.horizon if lifetime else None)
        pricing = Pricing.of(cohort, settings)
        try:
            records = Records(pricing, settings.model, horizon, general, lifetime, life_tables)
        except InputError as error:
            raise with_recommended_remedy(error, cohort, settings, life_tables) from None
        trial = RecordsModel(settings, records)
        return WithExternalComparators(trial, settings) if settings.outside_arms else trial

    return build
