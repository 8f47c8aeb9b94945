"""A model's route to a horizon, with all that wraps it."""

from dataclasses import dataclass

from npvcore._core.clock import tolerance
from npvcore._errors import Finding, Remedy, refusal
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
class Routes:
    route: Route
    priced: Route
    """With all the quantities of the layout."""
    horizon: float
    data_horizon: float
    """How far the models and the checks of the data look."""
    extrapolated: LifetimeRoute | None = None

    @classmethod
    def of(cls, pricing: Pricing, model: Model, lifetime: Lifetime | None, horizon: float | None) -> "Routes":
        cohort, layout = pricing.cohort, pricing.layout
        if lifetime is None or horizon is None or horizon <= lifetime.start + tolerance(horizon):
            route, horizon = route_for(cohort, model, horizon)
            return cls(route, priced(route, layout, pricing.measured, horizon), horizon, horizon)

        seen = lifetime.data_end
        data = route_at(cohort, model, seen)
        if lifetime.start > (max_horizon := float(data.max_horizon.min())) + tolerance(seen):
            text = (
                f"The curves are to take over at {duration(seen, 3)}, but from this start the data support "
                f"only {duration(max_horizon, 3)}. Let them take over earlier."
            )
            label = f"Take over at {duration(max_horizon / 2, 2)}"
            remedy = Remedy.setting(label, "extrapolation.start", float(f"{max_horizon / 2:.2g}"))
            raise refusal(Finding(text, (remedy,), "extrapolation.start"))
        if lifetime.start > 0:
            route_for(cohort, model, seen)
        windows = tuple(window for window in layout.windows if window.on_state_clock)
        end = next(end for end in _ENDS if end >= max(horizon, 2 * seen) or end == _ENDS[-1])
        route = lifetime.memo.get(
            (data, windows, end), lambda: LifetimeRoute(data, Projection(lifetime, data, windows, end))
        )
        return cls(route, priced(route, layout, pricing.measured, seen), horizon, seen, route)
