"""What a model says of itself, for the pages, the methods, the brief and the verdict."""

from dataclasses import dataclass

from npvcore._errors import Finding
from npvcore._models.projection.general_population import GeneralPopulation
from npvcore._parameters.parameter import Values
from npvcore._settings.schema import Settings


@dataclass(frozen=True)
class Description:
    """These words suit any model of set numbers, and each kind of model replaces those that it can better.

    Nothing is worked out until it is asked for. A list holds whole sentences.
    """

    settings: Settings

    is_of_data = False
    """Whether its errors are those of a sample of patients, and not the stated errors of its inputs."""

    @property
    def name(self) -> str:
        """For a report that has no title."""
        return "Costs and effects"

    @property
    def subject(self) -> str:
        """Whom the results are for, if that needs saying beside the answer."""
        return ""

    @property
    def caption(self) -> str:
        """For the head of each page of results."""
        return self.subject

    @property
    def extrapolation(self) -> str:
        """That the results go past the data, if they do."""
        return ""

    @property
    def begins(self) -> float:
        """Its time 0 on the clock of discounting, which starts at the root of any tree in front of it."""
        return self.settings.begins

    @property
    def population(self) -> GeneralPopulation | None:
        """The people of the same age and sex, whose mortality or utilities it uses."""
        return None

    def comparators(self) -> list[str]:
        """What each external comparator is, and what it borrows."""
        return []

    def structure(self) -> list[str]:
        """The opening of the methods: what the model is, and where its costs are from."""
        return [f"A model of set numbers, with costs in {self.settings.valuation.currency}."]

    def estimation(self) -> list[str]:
        """The methods by which its results are found."""
        return []

    def uncertainty(self) -> list[str]:
        """The methods by which its intervals are found, if it has any."""
        return [f"Intervals are percentiles of draws of the inputs (seed {self.settings.inference.seed})."]

    def assumptions(self) -> list[str]:
        """For an analyst."""
        unless = "share a name or are given a correlation" if self.settings.correlations else "share a name"
        return [
            f"The typed numbers suit these patients, and their errors are independent unless they {unless}."
        ]

    def notes(self) -> list[Finding]:
        """Its conventions, and what is worth knowing but is no warning."""
        return []

    def altered_rows(self, values: Values) -> list[int]:
        """The rows that it would refuse if they were typed, and which `evaluate` alters to give a result."""
        return []

    def evidence(self) -> tuple[str, list[str]]:
        """For a brief: what the evidence is, to follow "The evidence is", and some more about it."""
        return "a model of set numbers, with no patients' records", []

    def plain_assumptions(self) -> dict[str, str | None]:
        """For a brief: each sentence, with the name of any check that tests it."""
        return {"The model's numbers suit the patients in question.": None}

    def own_costs(self) -> list[str]:
        """For a brief: the costs that it has besides the prices."""
        return []

    def effects(self, horizon: float) -> list[str]:
        """For a brief: each effect of treatment that is set and not estimated, as a clause."""
        return []

    def on_its_numbers(self) -> list[str]:
        """For a brief: how to read a list of its inputs."""
        return []
