"""Do sound curves, structures or clocks lead to different decisions? Do patients outlive the population?"""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.result import CheckResult, other_best, outcomes_of, outcomes_with
from npvcore._analysis.results.alternatives import Alternative, by_assumption, by_family, survival
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._arrays import Floats
from npvcore._errors import InputError, Remedy, listing
from npvcore._models.extrapolation.matching import MatchedPopulation, with_built_in_table
from npvcore._settings.parsing import remedied
from npvcore._words import duration, lowered, money, rounded

_MOST_EXCESS = 0.01
"""Of an arm, who are alive beyond what the general population's mortality would leave."""
_UNSEEN = "No check can tell what happens after the data end."


def check(analysis: Analysis) -> CheckResult:
    if analysis.curves_from is None:
        return CheckResult("not_applicable", "Nothing is extrapolated.")
    appraisal, (outliving, remedy), mended = Appraisal.of(analysis), _outliving(analysis.behind), None
    if analysis.tree and not outliving:  # From the states that it leads into.
        outliving, remedy = _outliving(analysis)
    with suppress(InputError):
        mended = outcomes_with(analysis, remedy) if remedy else None
    each = {
        lowered(family.label): outcomes_of(family.analysis, analysis)
        for family in by_family(analysis, must_fit_well=True)
        if family.analysis
    }
    if deciding := _deciding(analysis, each):
        return CheckResult("doubt", f"{deciding} {outliving}".strip(), remedy, mended)
    if outliving:
        return CheckResult("doubt", outliving, remedy, mended)
    if analysis.panel:
        each = {
            one.condition: outcomes_of(one.analysis, analysis) for one in _designs(analysis) if one.analysis
        }
    if not each and analysis.panel:
        return CheckResult("doubt", "The visits are too few to tell whether the risks change with time.")
    if not each:
        return CheckResult("doubt", "There are too few events to fit any curve past the data.")
    values = np.array([appraisal.joint.values, *each.values()])[:, :, int(not appraisal.is_of_costs)]
    subject, effects = "A patient costs" if appraisal.is_of_costs else "A patient has", values[:, 0]
    if appraisal.rivals:
        b, a = appraisal.headline_pair
        subject = "The incremental cost is" if appraisal.is_of_costs else "The gain is"
        effects = values[:, b] - values[:, a]
    if len(each) == 1 and not analysis.panel:
        text = f"One kind of curve fits the data well, so there is none to compare it with. {_UNSEEN}"
        return CheckResult("ok", text)
    agree = "All curves that fit the data well lead to the same decision. "
    ends = f"{rounded(effects.min(), 2)} to {rounded(effects.max(), 2)} {appraisal.unit}s"
    if appraisal.is_of_costs:
        ends = " to ".join(money(end(effects), analysis.settings.valuation.currency) for end in (min, max))
    span = f"{subject} from {ends}, by the curve."
    if analysis.panel:
        agree = "The decision is the same each way. "
        span = f"{subject} from {ends}: as it is, or if {', or if '.join(each)}."
    return CheckResult("ok", f"{agree * bool(appraisal.rivals and analysis.has_costs)}{span} {_UNSEEN}")


def _designs(analysis: Analysis) -> list[Alternative]:
    return [other for other in by_assumption(analysis) if other.choice not in ("Waning", "Cure")]


def _deciding(analysis: Analysis, by_curve: Mapping[str, Floats]) -> str:
    """The curves, or else another design, under which another arm is the best value; or nothing."""
    merit = Appraisal.of(analysis).merit
    others = {name: best for name, values in by_curve.items() if (best := other_best(analysis, values))}
    if others:
        best = next(iter(others.values()))
        names = [name for name, winner in others.items() if winner == best]
        return (
            f"The decision rests on the choice of curve: {best} is {merit} under {len(names)} of the "
            f"{len(by_curve)} that fit the data well ({listing(names, 9)}). The data cannot settle that. Ask "
            "which long-term survival is plausible."
        )
    for other in _designs(analysis):
        assert other.analysis is not None
        if winner := other_best(analysis, outcomes_of(other.analysis, analysis)):
            return (
                f"The decision rests on how the model is built: {winner} is {merit} if "
                f"{other.condition}. The data cannot settle that. Ask which is the more plausible."
            )
    return ""


def _outliving(analysis: Analysis) -> tuple[str, Remedy | None]:
    """In words, or nothing. With no life table, the built-in one is the yardstick if ages are known."""
    settings, general, remedy = analysis.settings, analysis.records.general, None
    if general is not None and general.table is not None and settings.population.mortality_ratio >= 1:
        return "", None
    if general is None or general.expected is None:
        general = None
        remedy = next(iter(with_built_in_table(analysis.records.cohort, settings.population)), None)
        if remedy:
            population = remedied(settings, remedy.changes).population
            if population.sex is None:  # Women live the longer.
                population = population.model_copy(update={"sex": 1.0})
            with suppress(InputError):
                general = MatchedPopulation.of(
                    analysis.records.cohort,
                    settings.model,
                    population,
                    analysis.records.life_tables.table(population),
                    settings.begins,
                )
    if general is None or general.expected is None:
        return "", None
    times = np.linspace(analysis.curves_from or 0, analysis.horizon, 101)
    people = [general.of_arms[arm] for arm in analysis.behind.like]
    usual = analysis.shares @ [each.expected.survival(times) for each in people if each.expected]
    ages = analysis.shares @ [each.mean_age for each in people]
    alive = survival(analysis, times)
    most = alive[:, :1] * usual / np.maximum(usual[:, :1], 1e-300)
    arm, at = divmod(int((alive - most).argmax()), len(times))
    if alive[arm, at] - most[arm, at] <= _MOST_EXCESS:
        return "", None
    where = f" in {analysis.arms[arm]}" * (len(analysis.arms) > 1)
    return (
        f"Patients outlive the {'US' if remedy else 'general'} population: {alive[arm, at]:.0%}{where} are "
        f"alive at {duration(times[at], 2)}, aged about "
        f"{ages[arm] + times[at]:.0f}, where its mortality would "
        f"leave {most[arm, at]:.0%}."
    ), remedy
