"""What the patients who are seen at time 0 bring: the starting mix, and what they pay then."""

import numpy as np

from npvcore._arrays import Floats, sum_by
from npvcore._core.flows import Opening, Start
from npvcore._data.histories.histories import Histories
from npvcore._errors import InputError


def opening(histories: Histories, weights: Floats, start: Start) -> Opening:
    """The starting mix, and what is paid at time 0 by those who start as asked."""
    patients, diagram = histories.patients, histories.diagram
    share = weights * histories.is_starter
    if not share.any():
        raise InputError(
            "No patient of an arm is observed from time 0, so its starting states are unknown. Count time "
            "from each patient's entry into the study."
        )
    if start.state is None:
        mix = sum_by(patients.first_state, share, len(diagram.states)) / share.sum()
    else:
        mix = np.eye(len(diagram.states))[start.state]
        share = share * (patients.first_state == start.state) * (start.time == 0)
    share = share / (share.sum() or 1.0)
    transitions, costs = histories.opening_transitions, histories.initial_costs
    paid = of_the_covered(histories, share)[costs.patient] * costs.amount
    categories = len(histories.categories)
    return Opening(
        mix,
        sum_by(transitions.arrow, share[transitions.patient], len(diagram.arrows)),
        float(paid.sum()),
        sum_by(costs.category, paid, categories)[:categories],
        share,
    )


def of_the_covered(histories: Histories, share: Floats) -> Floats:
    """The shares among those whose cost at time 0 is known."""
    if histories.covered is None:
        return share
    share = share * (histories.covered >= 0)
    return share / (share.sum() or 1.0)
