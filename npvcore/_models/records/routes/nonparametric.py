"""The nonparametric route: in each arm, Aalen–Johansen probabilities and mean cost increments.

Gardiner, Liu and Luo, eq. 7 and 11, for any diagram.
"""

from collections.abc import Callable

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._core.flows import Flows, Start
from npvcore._errors import Finding, listing
from npvcore._estimation.multistate.aalen_johansen import AalenJohansen, Fit
from npvcore._estimation.multistate.opening import opening
from npvcore._models.records.cohort import Cohort
from npvcore._models.records.influences.nonparametric import Influence
from npvcore._models.records.routes.route import Route
from npvcore._settings.schema import Model
from npvcore._threads import for_each
from npvcore._valuation.covariance import Influences
from npvcore._valuation.discounting import Rates


class NonparametricRoute(Route):
    is_by_quantity = True

    def __init__(self, cohort: Cohort, model: Model, horizon: float) -> None:
        """The horizon matters only to weights for dropout."""
        super().__init__(cohort, model)
        self._dropouts, on_dropout = cohort.dropouts(model, horizon)
        self._arms = [
            plain if dropout.histories is plain.histories else AalenJohansen(dropout.histories)
            for plain, dropout in zip(cohort.by_arm, self._dropouts, strict=True)
        ]
        stays = cohort.histories.stays
        self.costs_known_until = float(
            cohort.histories.times[stays.lo[stays.cost_unknown]].min(initial=np.inf)
        )
        self.warnings += on_dropout
        if cohort.histories.has_late_entry:
            self.notes.append(
                "Late entrants are assumed to be like the others who are then in the same state."
            )
        if (mix := self._common_mix(self.start, self.weighting.weights)) is not None:
            self.warnings += self._on_unseen_starts(mix)

    @property
    def aalen_johansen(self) -> list[Fit]:
        return self.fits_from(self.start)

    def knows(self, start: Start) -> Mask:
        return np.array(
            [arm.at_risk(np.array([start.time]))[0, start.state] > 0 for arm in self.cohort.by_arm]
        )

    def flows_from(self, start: Start) -> list[Flows]:
        return [fit.flows for fit in self.fits_from(start)]

    def refitted(self, weights: Floats) -> list[Flows]:
        mix = self._common_mix(self.start, weights)
        every = zip(self._arms, self._dropouts, self.cohort.members, strict=True)
        return [arm.fit(self.start, dropout.fit(weights[rows]), mix).flows for arm, dropout, rows in every]

    def influences(
        self, start: Start, horizon: float, rates: Rates, wanted: Mask | None = None
    ) -> list[Influences]:
        some = np.ones(self.cohort.layout.size, dtype=bool) if wanted is None else wanted
        return self._influences(start, lambda arm: arm.of_quantities(horizon, rates, some))

    def occupancy_influences(self, start: Start, marks: Floats, times: Floats) -> list[Influences]:
        return self._influences(start, lambda arm: (*arm.of_occupancy(marks, times), np.arange(len(times))))

    def fits_from(self, start: Start) -> list[Fit]:
        def compute() -> list[Fit]:
            mix = self._common_mix(start, self.weighting.weights)
            if (
                start == Start()
                and mix is None
                and self.weighting.is_even
                and not self.model.censoring_covariates
            ):
                return [arm.usual for arm in self._arms]
            return [
                arm.fit(start, dropout.usual, mix)
                for arm, dropout in zip(self._arms, self._dropouts, strict=True)
            ]

        return self.memo.get(("fits", start), compute)

    def _influences(
        self, start: Start, of_arm: Callable[[Influence], tuple[Floats, Floats, Ints]]
    ) -> list[Influences]:
        """Each arm's own, and those by way of its starting mix."""
        patients, parts = self.cohort.histories.patients, []
        fits = self.fits_from(start)
        each = self.memo.get(("passes", start), lambda: [Influence(fit, self.cohort.layout) for fit in fits])
        found = for_each(of_arm, each, len(patients))
        for arm, (fit, (rows, to_come, index), members) in enumerate(
            zip(fits, found, self.cohort.members, strict=True)
        ):
            mix, share = fit.flows.opening.mix, fit.flows.opening.share
            if start.state is None and mix.max() < 1:
                if self.model.start_mix == "common":
                    of_members, rows = rows, np.zeros((len(rows), len(patients)))
                    rows[:, members], members = of_members, np.arange(len(patients))
                    share = opening(self.cohort.histories, self.weighting.weights, start).share
                for row, value in zip(rows, to_come, strict=True):
                    row += share * (value - mix @ value)[patients.first_state[members]]
            parts.append(Influences(rows, members, np.array([arm]), index[None]))
        return parts

    def _common_mix(self, start: Start, weights: Floats) -> Floats | None:
        if start.state is None and self.model.start_mix == "common":
            return opening(self.cohort.histories, weights, start).mix
        return None

    def _on_unseen_starts(self, mix: Floats) -> list[Finding]:
        found, diagram = [], self.cohort.diagram
        for name, arm in zip(self.cohort.arms, self.cohort.by_arm, strict=True):
            unseen = np.flatnonzero((mix > 0) & (arm.usual.flows.opening.mix == 0) & diagram.is_living)
            if len(unseen):
                text = (
                    f"Nobody in {name} starts in {listing(diagram.states[state] for state in unseen)}, "
                    "though the common starting mix puts patients there. They are taken to stay, at no "
                    "observed cost, until somebody is seen there."
                )
                found.append(Finding(text, setting="model.start_mix"))
        return found
