"""One arm's course under intensities that were fitted to visits, and how it depends on each patient."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats
from npvcore._estimation.panel.fit import PanelFit
from npvcore._estimation.regression.population import Population
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.one_trace import Few, Trace
from npvcore._models.extrapolation.unforeseen import STEP, Unforeseen
from npvcore._models.projection.grid import Profiles, ProjectionGrid, Table, Tables


class PanelTrace(Trace):
    def __init__(
        self,
        fit: PanelFit,
        populations: tuple[Population, Population],
        grid: ProjectionGrid,
        arm: int,
        mix: Floats,
        lifetime: Lifetime | None,
    ) -> None:
        """Every kind of patient starts in the ``mix`` of states. The second population serves the errors."""
        self._fit, self._populations, self._mix, self._lifetime = fit, populations, mix, lifetime
        self.grid, self.arm = grid, arm
        self._period = np.searchsorted(fit.model.periods, grid.middles)
        self._is_past = grid.middles > (lifetime.start if lifetime else np.inf)
        """Until then, the fit stands as it is."""
        unforeseen = Unforeseen(lifetime, grid.times[-1]) if lifetime else None
        super().__init__(grid, arm, self._profiles(populations[0]).profiles, unforeseen)

    def influences(self, worth: Floats) -> tuple[Floats, Floats]:
        """On the sums of the trace times ``worth`` (results, times, columns): by the patients' log weights,
        through the fit and the covariates that are averaged over; and by the share who start in each state.
        """
        flat, fit = worth.reshape(len(worth), -1), self._fit
        rows = flat @ self._by_parameter.reshape(len(fit.parameters), -1).T @ fit.influences
        if len(self.each) > 1:
            parts = self.by_profile(worth)
            by_log_share = parts - np.outer(parts.sum(axis=1), self.profiles.mass.sum(axis=0))
            self._populations[0].without_spread().add_to(rows, fit.weights, by_log_share, np.zeros(0))
        return rows, flat @ self._by_start.reshape(len(self._mix), -1).T

    @cached_property
    def _few(self) -> Few:
        return self._profiles(self._populations[1])

    def _profiles(self, population: Population) -> Few:
        fit, grid, kinds = self._fit, self.grid, population.profiles(self._fit.weights)
        tables: Tables = {}
        background = np.zeros((len(kinds.share), len(grid.middles)))
        own, *others = (fit.rates(whose, kinds.terms)[:, self._period] for whose in self._arms)
        for role, rates in enumerate([own, *(np.where(self._is_past[:, None], one, own) for one in others)]):
            tables |= {(arrow, role): Table(rates[..., arrow], False) for arrow in range(rates.shape[2])}
        if (general := self._lifetime and self._lifetime.general) and general.table:
            terms = general.design.terms_from(fit.model.design, kinds.terms)
            background = general.hazards_of(self.arm, terms, grid.times) * self._is_past
        just_entered = np.ones((grid.states, 1)), np.zeros((grid.states, 1))
        profiles = Profiles(np.outer(self._mix, kinds.share), *just_entered, tables, background)
        return Few(profiles, kinds.terms, None)

    @property
    def _arms(self) -> list[int]:
        """By role: its own, and any that it wanes to."""
        reference = self.grid.assumed.reference
        return [self.arm] if reference is None or reference == self.arm else [self.arm, reference]

    @cached_property
    def _by_parameter(self) -> Floats:
        """Shape (parameters, times, columns). A coefficient moves a profile's log intensity by its term."""
        model, (few, terms, _) = self._fit.model, self._few
        result = np.zeros((len(self._fit.parameters), *self.values.shape))
        for place, (period, arrow) in enumerate(np.ndindex(model.shape)):
            for source, whose in enumerate(self._arms):
                tables = dict(few.tables)
                for role in range(len(self._arms)):
                    is_theirs = (self._period == period) & (role * self._is_past == source)
                    tables[arrow, role] = Table(tables[arrow, role].values * (1 + STEP * is_theirs), False)
                slopes = self._change(replace(few, tables=tables)) / STEP
                result += np.tensordot((model.terms.values(whose, terms) @ model.spread[place]).T, slopes, 1)
        return result

    @cached_property
    def _by_start(self) -> Floats:
        few, result = self._few.profiles, np.zeros((len(self._mix), *self.values.shape))
        for state in np.flatnonzero((self._mix > 0) & (self._mix.max() < 1)):
            mass = np.outer(np.arange(len(self._mix)) == state, few.mass.sum(axis=0))
            result[state] = self._run(replace(few, mass=mass)).sum(axis=0)
        return result
