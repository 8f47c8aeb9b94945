"""An analysis of visits as one of a cohort model: what carries over, and how far the results move."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.converting.model import CohortModel
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.variants import scenario_settings
from npvcore._analysis.study import Study
from npvcore._arrays import Floats
from npvcore._errors import Finding, InputError, findings_of, listing, refusal
from npvcore._settings.parsing import as_dict, changed
from npvcore._settings.scenarios import under_scenario
from npvcore._settings.schema import Scenario, Settings
from npvcore._words import in_a_row, in_digits, money, percent, rounded

_ALIKE = 1e-4
"""The share of a result by which two solvers may differ."""
_OTHER_ERROR = 0.1
"""The share by which a standard error must change to be told. The draws alone change it by some 2%."""
_OF_A_SCENARIO = ("parameters", "correlations", "tables", "valuation", "population", "tree", "cohort")


class Conversion:
    def __init__(self, analysis: Analysis) -> None:
        if analysis.panel is None:
            raise InputError(
                "Only a fit to states seen at visits becomes a cohort model. Use the panel layout."
            )
        self._before, self.study = analysis, Study.without_records(analysis.records.life_tables.files)
        try:
            model = CohortModel(analysis)
            self._after = self.study.analyse(model.settings.bare)
        except InputError as error:
            text = "A cohort model cannot hold this fit. Use fewer periods, arms, states or years."
            raise refusal(Finding(text), *map(Finding, map(str, findings_of(error)))) from None
        self.lost = ["the patients' records, with their checks and any new fit", *model.lost]
        """Each as it would follow "Not kept:"."""
        settings = self._with_inputs_that_fit(model.settings)
        if self._after.study_name != analysis.study_name:  # It was named for the file.
            settings = changed(settings, report={"title": analysis.trial.study_name})
        self.settings = changed(settings.without("scenarios"), scenarios=dict(self._scenarios(settings)))

    @classmethod
    def of(cls, analysis: Analysis) -> "Conversion":
        return analysis.memo.get("as a cohort model", lambda: cls(analysis))

    @property
    def changes(self) -> list[str]:
        """Sentences on the results of the model against those of the fit."""
        before, after = self._before, self._after
        found = _moved(before, after) or ["Each arm's cost and health stay as they are, to within 0.01%."]
        found.append(_other_errors(before, after))
        if before.weight != after.weight:
            found.append(
                f"The severity weight goes from {in_digits(before.weight)} to {in_digits(after.weight)}."
            )
        was, now = (one.arms[_best(one)] for one in (before, after))
        return found + [f"The best arm changes from {was} to {now}."] * (was != now and before.has_costs)

    def _with_inputs_that_fit(self, settings: Settings) -> Settings:
        inputs, given, was = self._after.inputs, settings.decision, self._before.inputs
        labels = {one.label: one.label for one in inputs.table}
        ranges = tuple(filter(inputs.fits, given.parameters))
        gone = [
            was.find(one.id).label if one.kind != "number" else one.id.in_words
            for one in given.parameters
            if one not in ranges
        ]
        if gone:
            self.lost.append(f"the range or distribution that was given to {listing(gone, 20)}")
        if gone := [name for name in inputs.named.unused if name not in was.named.unused]:
            self.lost.append(f"any effect of a change in {listing(gone, 20)}")
        if (arm := self._before.arms[self._before.reference]) not in self._after.arms:
            self.lost.append(f"{arm} as the reference ({self._after.arms[self._after.reference]} becomes it)")
        if gone := sorted(set[str]().union(*given.groups.values(), *given.two_way) - set(labels)):
            self.lost.append(f"the place of {listing(gone, 20)} in the groups of inputs and the two-way maps")
        return settings.replaced(decision=given.with_inputs(labels.get).replaced(parameters=ranges))

    def _scenarios(self, main: Settings) -> Iterator[tuple[str, Scenario]]:
        """One stays as it is typed if it then does to the model what it did to the fit."""
        before, after = self._before, self._after
        for name, scenario in before.settings.scenarios.items():
            try:
                fit = before.varied(scenario_settings(before, before.settings_as_given.bare, scenario))
                made = CohortModel(fit)
                model = after.varied(own := made.settings.bare)
            except InputError:
                self.lost.append(f'the scenario "{name}"')
                continue
            typed = main.scenarios[name]
            with suppress(InputError):
                if not (typed.replace or {"model", "extrapolation", "population"} & set(as_dict(typed))):
                    again = after.varied(under_scenario(main.bare, typed))
                    if again.arms == model.arms and np.allclose(_results(again), _results(model), 1e-6, 0):
                        yield name, typed
                        continue
            if own.diagram != main.diagram:
                self.lost.append(f'the scenario "{name}", which needs other arrows')
                continue
            lost = [one for one in made.lost if one not in self.lost]
            if _moved(fit, model):
                cost, qalys = np.abs(_results(model) - _results(fit)[[*map(fit.arms.index, model.arms)]]).max(
                    0
                )
                size = f"{money(cost, own.valuation.currency)} and {rounded(qalys, 2)} QALYs"
                lost.append(f"its exact results (an arm's move by up to {size})")
            lost.append(
                "its link to the main analysis (it gets a model of its own, which edits do not reach)"
            )
            self.lost.append(f'in the scenario "{name}", {in_a_row(lost)}')
            whole = {
                key: as_dict(own).get(key, () if key == "correlations" else {}) for key in _OF_A_SCENARIO
            }
            yield name, Scenario(**whole | {"tree": whole["tree"] or None}, replace=True)


def _results(analysis: Analysis) -> Floats:
    """Shape (arms, 2): cost and QALYs."""
    each = zip(analysis.prices, analysis.values, strict=True)
    return np.array([prices.outcomes(analysis.layout)[:2] @ values for prices, values in each])


def _best(analysis: Analysis) -> int:
    appraisal = Appraisal.of(analysis)
    return int((appraisal.joint.values @ [-1, appraisal.threshold]).argmax())


def _compared(analysis: Analysis) -> dict[str, tuple[str, str | None]]:
    """Each arm, and each against the reference, by the words for that."""
    arms, reference = analysis.arms, analysis.arms[analysis.reference]
    each = [*product(arms, [None]), *((arm, reference) for arm in arms if arm != reference)]
    return {arm + f" against {other}" * bool(other): (arm, other) for arm, other in each}


def _moved(before: Analysis, after: Analysis) -> list[str]:
    old, new = (dict(zip(one.arms, _results(one), strict=True)) for one in (before, after))
    if all(np.allclose(new[arm], old[arm], _ALIKE, 0) for arm in new):
        return []
    found, currency = [], after.settings.valuation.currency
    for words, (arm, other) in _compared(after).items():
        was, now = (one[arm] - one.get(other or "", 0) for one in (old, new))
        parts = [f"cost goes from {money(was[0], currency, 9)} to {money(now[0], currency, 9)}"]
        health = f"{'QALYs' if after.has_qalys else 'years'} go from {was[1]:.3f} to {now[1]:.3f}"
        found.append(f"For {words}, {' and '.join([*parts * after.has_costs, health.replace('-', '−')])}.")
    return found


def _errors(analysis: Analysis, arm: str, other: str | None) -> Floats:
    """Of the cost and the effect."""
    appraisal, at = Appraisal.of(analysis), analysis.arms.index
    if other is None:
        return np.nan_to_num(analysis.outcomes[at(arm)].se[[0, appraisal.effect_row]])
    return np.nan_to_num(appraisal.joint.increment(at(arm), at(other)).combine(np.eye(2)).se)


def _other_errors(before: Analysis, after: Analysis) -> str:
    found = [
        f"of {what} for {words}, from {rounded(was)} to {rounded(now)}"
        for words, arms in _compared(after).items()
        for what, was, now in zip(
            ("cost", "health"), _errors(before, *arms), _errors(after, *arms), strict=True
        )
        if abs(now - was) > _OTHER_ERROR * was + 1e-9
    ]
    if not found:
        return f"The standard errors of cost and health stay within {percent(_OTHER_ERROR)} of the fit's."
    return f"Errors now come from draws, and these standard errors change: {'; '.join(found)}."
