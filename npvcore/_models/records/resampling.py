"""What the bootstrap keeps of each replicate."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats
from npvcore._estimation.bootstrap import Progress, bootstrap
from npvcore._models.records.routes.route import Route
from npvcore._settings.schema import Inference
from npvcore._valuation.discounting import Rates

_ROUGH_REPLICATES = 200


@dataclass(frozen=True)
class Resampled:
    quantities: Floats
    """(replicates, arms, horizons, quantities)."""
    occupancy: Floats
    """(replicates, arms, times, states)."""
    warnings: list[str]
    horizons: Floats
    rates: Rates
    times: tuple[Floats, ...]
    """Sets of them, one after another."""

    def quantities_at(self, horizons: Floats, rates: Rates) -> Floats | None:
        """None for what was not kept."""
        is_kept = rates == self.rates and np.isin(horizons, self.horizons).all()
        return self.quantities[:, :, np.searchsorted(self.horizons, horizons)] if is_kept else None

    def occupancy_at(self, times: Floats) -> Floats | None:
        parts = np.split(self.occupancy, np.cumsum([len(kept) for kept in self.times[:-1]]), axis=2)
        return next(
            (part for kept, part in zip(self.times, parts, strict=True) if np.array_equal(kept, times)), None
        )


def resample(
    route: Route,
    horizons: Floats,
    rates: Rates,
    sets_of_times: tuple[Floats, ...],
    inference: Inference,
    progress: Progress | None,
) -> Resampled:
    cohort, asked = route.cohort, inference.bootstrap

    groups, times = route.weighting.groups, np.concatenate(sets_of_times)

    upstream = route.upstream(lambda other: other.quantities(horizons, rates).reshape(len(cohort.arms), -1))

    def statistic(drawn: Floats) -> Floats:
        counts = drawn if groups is None else drawn[groups.of_patient]
        found, every = route.replicate(counts, horizons, rates)
        values = found.reshape(len(every), -1)
        if upstream:  # The fits that made the inputs move to first order.
            values += upstream.slopes @ (upstream.rows @ counts)
        return np.hstack([values, [flows.occupancy_at(times).ravel() for flows in every]])

    strata = cohort.histories.patients.arm if groups is None else groups.strata
    result = bootstrap(statistic, strata, asked, inference.seed, progress)
    warnings = []
    if failed := result.failures.total():
        warnings.append(
            f"{failed} of {asked} bootstrap replicates failed and are left out, so the intervals may be too "
            f"narrow. The commonest cause: {result.failures.most_common(1)[0][0]}"
        )
    if asked < _ROUGH_REPLICATES:
        warnings.append(f"{asked} bootstrap replicates give rough intervals. Use about 1,000.")
    values, occupancy = np.split(
        result.values, [result.values.shape[2] - len(times) * len(cohort.diagram.states)], axis=2
    )
    shape = result.values.shape[:2]
    quantities = values.reshape(*shape, len(horizons), -1)
    return Resampled(
        quantities, occupancy.reshape(*shape, len(times), -1), warnings, horizons, rates, sets_of_times
    )
