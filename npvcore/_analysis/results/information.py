"""What further research could be worth: of every input, of each, and of groups; and for a population."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._arrays import Floats
from npvcore._decision.information import group_information, regrets
from npvcore._parameters.draws import observed
from npvcore._words import in_a_row


@dataclass(frozen=True)
class Group:
    name: str
    labels: tuple[str, ...]
    """Of its inputs."""
    value: float


class Information:
    """Each value is for one patient, at the threshold. Lists run from the most valuable down."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self.appraisal = Appraisal.of(analysis)
        self.has_draws = self.appraisal.joint.draws is not None

    @classmethod
    def of(cls, analysis: Analysis) -> "Information":
        return analysis.memo.get("information", lambda: cls(analysis))

    @cached_property
    def whole(self) -> float:
        """The EVPI."""
        return float(regrets(self._benefit).mean(axis=1).min())

    @cached_property
    def of_inputs(self) -> dict[str, float]:
        """By label, the partial EVPI of each uncertain input."""
        worth = {label: self._of((label,)) for label in self._draws}
        return dict(sorted(worth.items(), key=lambda pair: -pair[1]))

    def in_words(self, label: str) -> str:
        """A named parameter by its own label, if it has one."""
        named = self.analysis.inputs.named.every
        return named[label].plain if label in named else label

    @cached_property
    def of_groups(self) -> list[Group]:
        """Those of the settings, and each correlated block that is not among them."""
        settings = self.analysis.settings
        groups = {name: tuple(dict.fromkeys(labels)) for name, labels in settings.decision.groups.items()}
        for block in settings.correlations:
            labels = tuple(name for name in block.parameters if name in self._draws)
            if len(labels) > 1 and set(labels) not in map(set, groups.values()):
                groups.setdefault(f"{in_a_row(labels)} (correlated)", labels)
        found = [Group(name, labels, self._of(labels)) for name, labels in groups.items() if self.has_draws]
        return sorted(found, key=lambda group: -group.value)

    @property
    def patients(self) -> float | None:
        """All whom the decision affects, discounted as costs are. Each year's come on its first day."""
        decision = self.analysis.settings.decision
        if decision.affected_patients is None:
            return None
        starts = np.arange(float(decision.affected_years))
        return decision.affected_patients * float(self.analysis.rates.cost.factor(starts).sum())

    def _of(self, labels: tuple[str, ...]) -> float:
        """Records have an error of their own, which no input holds."""
        if not (columns := [self._draws[label] for label in labels if label in self._draws]):
            return 0.0
        if len(columns) == len(self._draws) and not self.analysis.has_records:
            return self.whole
        return group_information(self._benefit, np.array(columns))

    @cached_property
    def _benefit(self) -> Floats:
        """Shape (arms, draws)."""
        assert self.appraisal.joint.draws is not None
        costs, effects = (np.ascontiguousarray(part) for part in self.appraisal.joint.draws.T)
        return np.asarray(self.appraisal.threshold * effects - costs)

    @cached_property
    def _draws(self) -> dict[str, Floats]:
        """Of each uncertain input, by its label."""
        if not (self.has_draws and (values := self.appraisal.drawn_inputs)):
            return {}
        return {one.label: observed(one, values) for one in self.analysis.inputs.table if one.is_uncertain}
