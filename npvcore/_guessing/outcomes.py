"""What each answer to a question would give, so that someone who knows the study can choose."""

import numpy as np

from npvcore._analysis.results.description import median_follow_up, transition_counts
from npvcore._core.states import is_death_alone
from npvcore._errors import Finding, InputError, counted, listing
from npvcore._guessing.guess import Guess
from npvcore._guessing.readings import changes_seen
from npvcore._models.records.cohort import Cohort
from npvcore._settings.data import Data
from npvcore._words import duration, money

_MOST_FACTS = 3
_MINOR = ("sizes", "timing", "arrows")


def outcomes(guess: Guess, question: Finding) -> list[str]:
    """For each answer, the first facts in which the answers differ, such as "320 deaths"."""
    facts = [_facts_of(guess.answered(question, answer)) for answer in question.remedies]
    read = [fact for fact in facts if fact]
    differing = [key for key in (read[0] if read else ()) if len({fact[key] for fact in read}) > 1]
    shown = ([key for key in differing if key not in _MINOR] or differing)[:_MOST_FACTS]
    shown = ["patients", "endings", *shown] if set(shown) <= {"moves"} else shown
    return [", ".join(fact[key] for key in shown) if fact else "more must be settled first" for fact in facts]


def _facts_of(guess: Guess) -> dict[str, str]:
    """With the first answer to whatever still stops the reading; none if it cannot be read at all."""
    for step in guess.by_first_answers():
        try:
            return _facts(step.study.cohort(step.settings), step.settings.data)
        except InputError:
            continue
    return {}


def _facts(cohort: Cohort, data: Data) -> dict[str, str]:
    histories, diagram, currency = cohort.histories, cohort.diagram, cohort.account.currency or ""
    ended = int(histories.patients.absorbed.sum())
    names = [*(name for name, event in data.events.items() if event.recurs), *(data.recurring or ())]
    recurring = [*diagram.recurring, *(data.labels.get(name, name) for name in names)]
    transitions = sum(
        count
        for (source, target), count in ({} if histories.is_panel else transition_counts(histories)).items()
        if target not in diagram.absorbing and source not in recurring
    )
    is_death, spent = all(map(is_death_alone, diagram.absorbing)), cohort.account.money_used
    return {
        "patients": counted(len(histories), "patient"),
        "arms": counted(len(cohort.arms), "arm"),
        "endings": counted(ended, "death") if is_death else counted(ended, "history ends", "histories end"),
        "moves": counted(changes_seen(histories), "change") + " between visits"
        if histories.is_panel
        else counted(transitions, "other event"),
        "arrows": counted(len(diagram.arrows), "arrow") * histories.is_panel,
        "follow-up": f"median follow-up {duration(median_follow_up(histories), 3)}",
        "sizes": f"arms of {listing(map(len, cohort.members))}" if len(cohort.arms) > 1 else "one arm",
        "money": f"{money(spent, currency)} of costs" if spent else "no sums of money",
        "items": f"{counted(histories.items, 'item')} counted",
        "scores": f"mean utility {histories.scores.value.mean():.2f}" if histories.scores else "no scores",
        "timing": f"{money(_first_month(cohort), currency)} of costs in the first month",
    }


def _first_month(cohort: Cohort) -> float:
    histories = cohort.histories
    accruals, times = histories.accruals, np.minimum(histories.times, 1 / 12)
    lumps, initial = histories.lumps, histories.initial_costs
    parts = (
        (accruals.category, accruals.rate * (times[accruals.hi] - times[accruals.lo])),
        (lumps.category, lumps.amount * (histories.times[lumps.tick] <= 1 / 12)),
        (initial.category, initial.amount),
    )
    return float(sum(amounts[category >= histories.items].sum() for category, amounts in parts))
