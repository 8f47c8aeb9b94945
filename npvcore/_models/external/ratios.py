"""The checked ratios of an external comparator, and how they are correlated."""

from collections.abc import Iterator, Sequence

import numpy as np

from npvcore import _limits
from npvcore._arrays import Floats, divide, sum_by
from npvcore._core.diagram import Diagram, arrow_label
from npvcore._errors import Finding, InputError, Remedy, refusal, unknown_name
from npvcore._formulas.formula import following_formula
from npvcore._models.extrapolation.endpoints import endpoints_of
from npvcore._models.extrapolation.lifetime import wanes_to
from npvcore._models.extrapolation.observed import Observed
from npvcore._models.projection.partition import NEEDS, Partition
from npvcore._parameters.parameter import Number, Place
from npvcore._parameters.ratios import as_ratio
from npvcore._settings.decision import Id
from npvcore._settings.schema import Settings
from npvcore._settings.without_records import ExternalComparator, Ratio, TransitionRatio
from npvcore._words import duration, in_a_row, in_digits


def arrows_of(arm: ExternalComparator, diagram: Diagram) -> list[int]:
    """Those that its ratios are for; none if they are for endpoints. Ratios that do not fit are refused."""
    endpoints = [given for given in (arm.progression_free, arm.survival) if given]
    if bool(endpoints) == bool(arm.transitions):
        raise InputError(
            f"The external comparator {arm.name} needs hazard ratios for its endpoints, or for some "
            "transitions. Give one kind, and not both."
        )
    if arm.correlation is not None and len(endpoints) < 2:
        raise InputError(
            f"The correlation of {arm.name} is that of the ratios of two endpoints, which it does not "
            "have. Remove it."
        )
    if arm.correlation is not None and has_formulas(arm):
        raise InputError(
            f"A ratio of {arm.name} is a formula, so the errors of its ratios are correlated as their "
            "parameters are. Remove its correlation, and give one between the parameters."
        )
    arrows = [
        diagram.arrow(transition.origin, transition.to, f"The external comparator {arm.name}")
        for transition in arm.transitions
    ]
    if len(set(arrows)) < len(arrows):
        raise InputError(f"The external comparator {arm.name} has two ratios for one transition. Keep one.")
    if endpoints and len(diagram.living) == 1 and (arm.progression_free or not diagram.final):
        raise InputError(
            f"With one living state, survival is the only endpoint of {arm.name}. Give its ratio alone."
        )
    if endpoints and len(diagram.living) > 1 and not Partition.of(diagram):
        raise InputError(
            f"Ratios of endpoints need {NEEDS}. This diagram is another, so give {arm.name} ratios for "
            "its transitions."
        )
    if len(endpoints) == 1 < len(diagram.living):
        raise InputError(
            f"The external comparator {arm.name} needs the ratios of both progression-free and overall "
            "survival. Give the other too; 1 is no effect."
        )
    return arrows


def named(arm: ExternalComparator) -> list[tuple[str, Ratio]]:
    every = [
        ("progression or death", arm.progression_free),
        ("death", arm.survival),
        *((arrow_label(transition.origin, transition.to), transition) for transition in arm.transitions),
    ]
    return [(what, ratio) for what, ratio in every if ratio]


def has_formulas(arm: ExternalComparator) -> bool:
    return any(following_formula(one.ratio) for _, one in named(arm))


def numbers_of(arm: ExternalComparator, at: int) -> Iterator[Number]:
    """Its ratios, in the order of `named`; ``at`` is its place among the comparators."""
    endpoints = iter(key for key in ("progression_free", "survival") if getattr(arm, key))
    for what, ratio in named(arm):
        label = plain = f"Hazard ratio of {what} ({arm.name})"
        place: Place
        if isinstance(ratio, TransitionRatio):
            id = Id("number", "ratio", state=ratio.origin, to=ratio.to, arm=arm.name)
            place = ("outside_arms", at, "moves", arm.transitions.index(ratio), "ratio")
            plain = f"Hazard ratio of moving from {ratio.origin} to {ratio.to} ({arm.name})"
        else:
            id = Id("number", next(endpoints), arm=arm.name)
            place = ("outside_arms", at, str(id.key), "ratio")
        formula = following_formula(ratio.ratio)
        number = Number(id, float(ratio.ratio), None, place, label, plain, source=arm.source, formula=formula)
        yield as_ratio(number, ratio.lower, ratio.upper)


def in_words(arm: ExternalComparator, borrowed: Sequence[str]) -> str:
    """``borrowed`` is what else it has of the arm that it is like."""
    ratios = in_a_row([f"{in_digits(one.ratio, 3)} for {what}" for what, one in named(arm)])
    text = f"{arm.name} is an external comparator: {arm.like} with a published hazard ratio of {ratios}"
    text += f", for {duration(arm.until)}" if arm.until else ""
    text += f" ({arm.source})." if arm.source else "."
    if borrowed:
        text += f" It borrows the {in_a_row(list(borrowed))} of {arm.like}, whose own treatment is in them."
    return text


def refuse_unfit_arms(settings: Settings, of_trial: Sequence[str]) -> None:
    names = [*of_trial, *(arm.name for arm in settings.outside_arms)]
    _limits.check(len(names), _limits.ARMS, "arms", "Compare fewer.")
    for arm in settings.outside_arms:
        if names.count(arm.name) > 1:
            raise InputError(f'Two arms are named "{arm.name}". Give the external comparator another name.')
        if arm.like not in of_trial:
            raise unknown_name("arm of the trial", arm.like, of_trial, f"the external comparator {arm.name}")
        if settings.extrapolation and settings.extrapolation.waning and wanes_to(settings) == arm.name:
            key = "extrapolation.wanes_to" if settings.extrapolation.wanes_to else "decision.reference"
            text = (
                "Effects wane to the reference arm, or to one that is named for that. It must be one of the "
                f"trial, and {arm.name} is not. Choose another."
            )
            raise refusal(Finding(text, (Remedy.setting(f"Make it {arm.like}", key, arm.like),)))


def correlation_in_trial(observed: Observed, partition: Partition) -> float:
    """Of the two endpoints' martingale residuals, from each arm's own Nelson–Aalen estimate."""
    residuals = np.zeros((2, len(observed.weights)))
    for residual, endpoint in zip(residuals, endpoints_of(observed.cohort.diagram, partition), strict=True):
        for own in map(observed.sample(endpoint).of_arm, range(len(observed.cohort.arms))):
            residual += sum_by(own.patient, own.residuals(), len(residual))
    products: Floats = residuals * observed.weights @ residuals.T
    return float(divide(products[0, 1], np.sqrt(products[0, 0] * products[1, 1])))
