"""What a trial with external comparators says of itself."""

from npvcore._models.external.ratios import has_formulas, in_words
from npvcore._models.from_records.description import RecordsDescription


class ExternalDescription(RecordsDescription):
    def comparators(self) -> list[str]:
        borrowed = ["observed costs"] if self.records.cohort.account.has_costs else []
        if self.records.pricing.layout.is_measured:
            borrowed.append("measured utilities")
        return [in_words(arm, borrowed) for arm in self.settings.outside_arms]

    @property
    def subject(self) -> str:
        return " ".join([super().subject, *self.comparators()]).strip()

    def uncertainty(self) -> list[str]:
        error = (
            "A published ratio is lognormal, and its variance adds to that of the arm that it is applied to."
        )
        if any(map(has_formulas, self.settings.outside_arms)):
            error += " One that is a formula errs as its parameters do, linearly in its logarithm."
        return [*super().uncertainty(), *self.comparators(), error]
