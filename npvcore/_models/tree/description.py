"""What a tree says of itself, before what the model behind it says."""

from collections.abc import Callable
from dataclasses import dataclass

from npvcore._errors import Finding
from npvcore._models.description import Description
from npvcore._models.projection.general_population import GeneralPopulation
from npvcore._models.tree.rollback import Rollback
from npvcore._parameters.parameter import Values


@dataclass(frozen=True)
class TreeDescription(Description):
    behind: Description
    rollback: Rollback
    own_notes: Callable[[], list[Finding]]
    altered: Callable[[Values], list[int]]

    @property
    def is_of_data(self) -> bool:  # type: ignore[override]
        return self.behind.is_of_data

    @property
    def begins(self) -> float:
        return 0.0

    @property
    def population(self) -> GeneralPopulation | None:
        return self.behind.population

    def notes(self) -> list[Finding]:
        return [*self.own_notes(), *self.behind.notes()]

    def altered_rows(self, values: Values) -> list[int]:
        return self.altered(values)
