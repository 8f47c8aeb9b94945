"""A model's route to a horizon, with all that wraps it."""

from dataclasses import dataclass

from npvcore._core.clock import tolerance
from npvcore._errors import refusal
from npvcore._findings import Finding, Remedy
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.route import LifetimeRoute
from npvcore._models.extrapolation.trace import Projection
from npvcore._models.records.pricing import Pricing
from npvcore._models.records.routes.choice import route_at, route_for
from npvcore._models.records.routes.priced import priced
from npvcore._models.records.routes.route import Route
from npvcore._settings.schema import Model
from npvcore._words import duration

_ENDS = (100.0, 1000.0)
"""The curves are run to the first of these that holds the horizon, so that a new horizon reruns nothing."""


@dataclass(frozen=True)
class Whole:
    route: Route
    priced: Route
    """With all the quantities of the basis."""
    horizon: float
    data_horizon: float
    """How far the models and the checks of the data look."""
    curves_from: float | None = None

    @classmethod
    def of(cls, pricing: Pricing, model: Model, lifetime: Lifetime | None, horizon: float | None) -> "Whole":
        cohort, basis = pricing.cohort, pricing.basis
        if lifetime is None or horizon is None or horizon <= lifetime.start + tolerance(horizon):
            route, horizon = route_for(cohort, model, horizon)
            return cls(route, priced(route, basis, pricing.measured, horizon), horizon, horizon)

        seen = lifetime.start or lifetime.usual_start or cohort.longest_horizon
        data = route_at(cohort, model, seen)
        if lifetime.start > (reach := float(data.reach.min())) + tolerance(seen):
            text = (
                f"The curves are to take over at {duration(seen, 3)}, but from this start the data support "
                f"only {duration(reach, 3)}. Let them take over earlier."
            )
            remedy = Remedy.setting(
                f"Take over at {duration(reach / 2, 2)}", "extrapolation.start", float(f"{reach / 2:.2g}")
            )
            raise refusal(Finding(text, (remedy,), "extrapolation.start"))
        if lifetime.start > 0:
            route_for(cohort, model, seen)
        shapes = tuple(own for own in basis.shapes if own.on_state_clock)
        end = next(own for own in _ENDS if own >= max(horizon, 2 * seen) or own == _ENDS[-1])
        route = lifetime.memo.get(
            (data, shapes, end), lambda: LifetimeRoute(data, Projection(lifetime, data, shapes, end))
        )
        return cls(route, priced(route, basis, pricing.measured, seen), horizon, seen, lifetime.start)
