"""Unit costs and an index are typed a cell at a time. Until they are complete, there are no results."""

from npvcore._analysis.study import Study
from npvcore._errors import InputError
from npvcore._models.records.cohort import Cohort
from npvcore._settings.parsing import changed
from npvcore._settings.schema import Settings, UnitCost
from npvcore._valuation.unit_costs import KEY, UnitCosts
from npvcore._words import name_key

_FLAT = {"price_year": 2000, "price_index": dict.fromkeys(map(str, range(1900, 2201)), 1)}
_OF_THE_INDEX = ("valuation.price_year", "valuation.price_index")


def cohort_of(study: Study, settings: Settings) -> Cohort:
    """With its bills as they stand, if they wait for the price year or the index."""
    try:
        return study.cohort(settings)
    except InputError as error:
        if error.setting not in _OF_THE_INDEX:
            raise
        return study.cohort(changed(settings, valuation=_FLAT))


def with_stand_ins(study: Study, settings: Settings, error: InputError) -> Settings | None:
    """If that is what the error is about: settings with which all else can be checked, and the data shown."""
    if not study.has_patients or error.setting not in (KEY, *_OF_THE_INDEX):
        return None
    histories = study.cohort(changed(settings, valuation=_FLAT)).histories
    costs = UnitCosts(settings.valuation, histories.categories, histories.items)
    every = [*settings.valuation.unit_costs, *(UnitCost(item=name, cost=1) for name in costs.unpriced)]
    entries = list({name_key(one.item): one for one in every}.values())
    found = changed(settings, valuation=_FLAT | {"unit_costs": entries})
    return None if found == settings else found
