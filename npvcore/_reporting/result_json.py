"""The results as plain dictionaries and lists, with None for what is not known."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.result import CheckResult
from npvcore._analysis.checks.review import Review
from npvcore._analysis.results import breakdown
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.bases import estimates_by
from npvcore._analysis.results.budget import Impact
from npvcore._analysis.results.curves import curve, time_in_state
from npvcore._analysis.results.information import Information
from npvcore._analysis.results.intensities import Intensities
from npvcore._analysis.results.rollback import RolledBack
from npvcore._analysis.results.turning import turning_values
from npvcore._analysis.results.two_way import NO_ARM, TwoWay
from npvcore._analysis.results.variants import KINDS, Variant, variants
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._analysis.verdict.wording import Wording, summary
from npvcore._decision.frontier import Standing, frontier
from npvcore._decision.joint import Increment
from npvcore._errors import InputError
from npvcore._models.extrapolation.arrow_curves import Group
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.parameters import Reported
from npvcore._models.records.classic_estimators import NAMES
from npvcore._reporting.exhibits.key_figures import icer_limits
from npvcore._reporting.exhibits.models import fitted_to
from npvcore._reporting.exhibits.waterfall import Waterfall
from npvcore._settings.decision import Basis
from npvcore._settings.section import FAMILIES, FamilyName
from npvcore._valuation.uncertainty import Estimate

Json = dict[str, Any]


def result_json(analysis: Analysis) -> Json:
    review = Review.of(analysis)
    return {
        "summary": summary(analysis),
        "verdict": _verdict(Verdict.of(analysis)),
        "checks": {name: _check(result) for name, result in review.results.items()},
        **figures_json(analysis),
        **({"tree": _tree(analysis)} if analysis.tree else {}),
        **_bases(analysis),
        **_parameters(analysis),
        **_two_way(analysis),
        "hazards": _hazards(analysis.trial),
        **({"panel": _panel(analysis.trial)} if analysis.panel else {}),
        **variants_json(analysis),
        **(_lifetime(analysis.trial, analysis.lifetime) if analysis.lifetime else {}),
        "times": analysis.times.tolist(),
        "warnings": list(map(str, analysis.warnings)),
        "notes": list(analysis.findings.notes),
    }


def variants_json(analysis: Analysis) -> Json:
    every = {kind: variants(analysis, kind) for kind in KINDS}
    return {kind: {one.name: _variant(one) for one in found} for kind, found in every.items() if found}


def figures_json(analysis: Analysis) -> Json:
    appraisal, arms = Appraisal.of(analysis), analysis.arms
    by_arm = _outcomes(analysis)
    over_time = _over_time(analysis) if analysis.model.states else [{}] * len(arms)
    for arm, of_arm in enumerate(by_arm.values()):
        if (like := analysis.like[arm]) != arm:
            of_arm["like"] = arms[like]
        of_arm["streams"] = _streams(analysis, arm)
        if analysis.settings.valuation.schedule:
            of_arm["lines"] = {
                name: {key: _estimate(part) for key, part in parts.items()}
                for name, parts in breakdown.items(analysis, arm).items()
            }
        if categories := breakdown.categories(analysis):
            of_arm["categories"] = _named(analysis.records.histories.categories, categories[arm])
        if use := breakdown.use(analysis):
            of_arm["use"] = _named(analysis.records.pricing.unit_costs.names, use[arm])
        of_arm |= over_time[arm]
        if analysis.has_records:
            of_arm["estimators"] = _named(NAMES, breakdown.classic(analysis)[arm])
    return {
        "arms": by_arm,
        "comparison": comparison_json(appraisal.standings, analysis.arms, appraisal.is_of_costs),
        "decision": _decision(appraisal),
        **({"budget": _budget(analysis)} if analysis.settings.budget.patients else {}),
    }


def _over_time(analysis: Analysis) -> list[Json]:
    """For each arm."""
    diagram, times, start = analysis.diagram, analysis.times, analysis.start
    shares = {state: curve(analysis, state, times, start).by_arm for state in (*diagram.states, None)}
    return [
        {
            "time_in_state": _named(diagram.living, years),
            "occupancy": {state: _estimate(shares[state][arm]) for state in diagram.states},
            "survival": _estimate(shares[None][arm]),
        }
        for arm, years in enumerate(time_in_state(analysis, start))
    ]


def _tree(analysis: Analysis) -> Json:
    """For each arm, the nodes that it reaches."""
    rolled, found = RolledBack.of(analysis), {}
    shape = rolled.shape
    for arm, root in enumerate(analysis.arms):
        chances = dict.fromkeys((placed.node for placed in shape.outline((root,))), 0.0) | {root: 1.0}
        for branch, share in zip(shape.branches, rolled.passing[arm].tolist(), strict=True):
            if branch.to in chances:
                chances[branch.to] += share
        found[root] = {
            "nodes": {
                node: {"chance": chance}
                | dict(zip(("npv", "qaly", "life_years"), _plain(rolled.nodes[node][arm]), strict=True))
                for node, chance in chances.items()
                if shape.leaving[node]
            },
            "ends": {node: chance for node, chance in chances.items() if not shape.leaving[node]},
        }
    return found


def comparison_json(standings: Sequence[Standing], arms: Sequence[str], is_of_costs: bool = False) -> Json:
    return {
        arms[s.arm]: {
            "status": None if is_of_costs else s.status,
            "comparator": None if s.comparator is None else arms[s.comparator],
            "icer": s.icer,
        }
        for s in standings
    }


def _bases(analysis: Analysis) -> Json:
    """The result by the means of the draws, if there are any; and if that decides, at the typed values."""
    appraisal = Appraisal.of(analysis)

    def result(basis: Basis) -> Json:
        joint = estimates_by(appraisal, basis)
        return {
            "arms": _outcomes(analysis.by(basis)),
            "comparison": comparison_json(frontier(*joint.values.T), analysis.arms, appraisal.is_of_costs),
            "best": analysis.arms[joint.best(appraisal.threshold)],
        }

    found = {} if appraisal.joint.draws is None else {"probabilistic": result("draws")}
    if analysis.settings.decision.basis == "draws":
        found["deterministic"] = result("typed")
    return found


def _parameters(analysis: Analysis) -> Json:
    every = analysis.inputs.named.every
    found: Json = {name: {} for name in every}
    constant = {name: one for name, one in every.items() if not one.is_timed}
    turns = turning_values(Appraisal.of(analysis), list(constant.values()))
    for (name, parameter), turn in zip(constant.items(), turns, strict=True):
        found[name]["value"] = _plain(parameter.value)
        found[name]["turns_at"] = turn.value if turn else None
        found[name]["best_beyond"] = analysis.arms[turn.rival] if turn else None
    return {"parameters": found} if found else {}


def _two_way(analysis: Analysis) -> Json:
    maps = []
    for pair in analysis.settings.decision.two_way:
        found = TwoWay.of(Appraisal.of(analysis), *pair)
        best = [[None if arm == NO_ARM else analysis.arms[arm] for arm in row] for row in found.best.tolist()]
        maps.append({"inputs": list(pair), "values": [each.tolist() for each in found.values], "best": best})
    return {"two_way": maps} if maps else {}


def _outcomes(analysis: Analysis) -> Json:
    inputs = analysis.inputs
    lacks = np.array([False, not (inputs.has_qalys or analysis.model.states), not inputs.has_life_years])
    lacks &= analysis.tree is not None
    return {
        name: {"patients": size, **_named(("npv", "qaly", "life_years"), outcomes.blanked(lacks))}
        for name, size, outcomes in zip(analysis.arms, analysis.patients, analysis.outcomes, strict=True)
    }


def _streams(analysis: Analysis, arm: int) -> Json:
    result: Json = {"sojourn": {}, "transition": {}}
    estimates = breakdown.whole_streams(analysis, arm)
    for index, stream in enumerate(breakdown.whole_names(analysis)):
        *path, last = (stream.kind, *((stream.label,) if stream.kind == "tree" else stream.states))
        table = result
        for key in path:
            table = table.setdefault(key, {})
        table[last] = _estimate(estimates[index])
    return result


def _budget(analysis: Analysis) -> Json:
    impact = Impact.of(analysis)
    labels: list[str] = []
    for stream in (analysis.stream_names[place] for place in impact.streams):
        labels.append(stream.label + " (tree)" * (stream.kind == "tree" and stream.label in labels))
    return {
        "impact": _estimate(impact.total[:-1]),
        "total": _estimate(impact.total[-1]),
        "streams": {
            label: _estimate(costs[:-1]) for label, costs in zip(labels, impact.by_stream, strict=True)
        },
    }


def _lifetime(analysis: Analysis, lifetime: Lifetime) -> Json:
    fits: Json = {arm: {} for arm in analysis.arms}
    chosen: Json = {arm: {} for arm in analysis.arms}
    try:
        every = lifetime.chosen
    except InputError:  # Within the data no curve is needed, so one that cannot be fitted stops nothing.
        every = [[None] * len(analysis.arms)] * len(lifetime.arrows)
    for curves, each in zip(lifetime.arrows, every, strict=True):
        source, target = curves.ends
        for arm, (name, used) in enumerate(zip(analysis.arms, each, strict=True)):
            group, is_fixed = curves.group_of(arm), (curves.arrow, arm) in lifetime.fixed
            of_transition = fits[name].setdefault(source, {})[target] = {
                family: _fit(group, family, is_fixed) for family in FAMILIES
            }
            if used and used.averaged and (average := lifetime.average(curves)):
                for family, fit in of_transition.items():
                    fit |= {
                        "weight": average.weights.get(family, 0.0),
                        "implausible": average.implausible.get(family),
                    }
            chosen[name].setdefault(source, {})[target] = "fixed_length" if is_fixed else used and used.name
    about = {"start": lifetime.start, "horizon": analysis.horizon, "families": chosen}
    return {"fits": fits, "extrapolation": about}


def _fit(group: Group | None, family: FamilyName, is_fixed: bool) -> Json:
    if group is None or group.fitter[family].fault:
        reason = (
            "Every stay that ends in this transition has one length."
            if is_fixed
            else "Nobody made this transition."
        )
        reason = group.fitter[family].fault or "" if group else reason
        return {"log_likelihood": None, "aic": None, "bic": None, "parameters": {}, "unsound": reason}
    fit = group.fitter[family]
    return {
        **{name: _plain(getattr(fit, name)) for name in ("log_likelihood", "aic", "bic")},
        "parameters": Reported.of(group, fit).natural(),
        "unsound": fit.unsound,
        **({"knots": list(fit.family.knots)} if fit.family.knots else {}),
    }


def _decision(appraisal: Appraisal) -> Json:
    arms, joint, reference = appraisal.arms, appraisal.joint, appraisal.analysis.reference
    threshold = np.array([appraisal.threshold])
    chances, information = joint.acceptability(threshold)
    increments = {arms[arm]: joint.increment(arm, reference) for arm in appraisal.rivals}
    return {
        "threshold": None if appraisal.is_of_costs else appraisal.threshold,
        "effect": "none" if appraisal.is_of_costs else "qaly" if appraisal.unit == "QALY" else "life_years",
        "reference": arms[reference],
        "basis": appraisal.analysis.settings.decision.basis,
        "best": arms[joint.best(appraisal.threshold)],
        "chance_best": dict(zip(arms, _plain(chances[0]), strict=True)),
        "value_of_information": _plain(information[0]),
        **_information(Information.of(appraisal.analysis)),
        **_severity(appraisal),
        "increments": {arm: _increment(appraisal, extra) for arm, extra in increments.items()},
    }


def _increment(appraisal: Appraisal, increment: Increment) -> Json:
    rows = {"cost": [1, 0], "effect": [0, 1], "net_benefit": [-1, appraisal.threshold]}
    lacks = np.array([False, appraisal.is_of_costs, appraisal.is_of_costs])
    each = (increment.combine(np.array([row], float)) for row in rows.values())
    return _named(list(rows), Estimate.joined(*each).blanked(lacks))


def _information(information: Information) -> Json:
    def parts(patients: float) -> Json:
        found = {
            "partial_information": {label: patients * one for label, one in information.of_inputs.items()},
            "group_information": {group.name: patients * group.value for group in information.of_groups},
        }
        return {key: values for key, values in found.items() if values}

    if (patients := information.patients) is None or not information.has_draws:
        return parts(1)
    whole = {"patients": patients, "value_of_information": patients * information.whole}
    return parts(1) | {"population": whole | parts(patients)}


def _severity(appraisal: Appraisal) -> Json:
    analysis = appraisal.analysis
    if (severity := analysis.severity) is None:
        return {}
    unweighted = analysis.settings.decision.threshold
    found = {
        "weight": severity.weight,
        "unweighted_threshold": unweighted,
        "unweighted_best": analysis.arms[appraisal.joint.best(unweighted)],
        "comparison": comparison_json(frontier(*appraisal.weighted.values.T), analysis.arms),
    }
    if shortfall := severity.shortfall:
        found |= {
            "general_qalys": shortfall.general,
            "reference_qalys": shortfall.reference,
            "uncounted_qalys": shortfall.uncounted,
            "absolute_shortfall": shortfall.absolute,
            "proportional_shortfall": shortfall.proportional,
        }
    return {"severity": found}


def _released(part: str) -> str:
    """The key of a part of the cost, which keeps the word that it was released with."""
    return re.sub("^transitions", "moves", part)


def _verdict(verdict: Verdict) -> Json:
    said, analysis = Wording(verdict), verdict.analysis
    found = {
        "headline": said.headline,
        "recommendation": said.recommendation,
        "defaults": verdict.defaults,
        "doubts": verdict.doubts,
        "cost_parts": {_released(name): cost for name, cost in Waterfall.of(analysis).parts.items()},
    }
    if not verdict.is_decision:
        return found | {"best": None}
    price, (b, a), best = verdict.price, verdict.pair, said.best
    increment = verdict.appraisal.joint.increment(b, a)
    is_of_costs = analysis.compares_costs_alone
    return found | {
        "best": best,
        "sureness": verdict.sureness,
        "chance": verdict.chance,
        "comparison": {
            "arm": analysis.arms[b],
            "against": analysis.arms[a],
            **_increment(verdict.appraisal, increment),
            "icer": None if is_of_costs else increment.icer,
            "icer_limits": list(icer_limits(increment) or ()) or None,
        },
        "price": {
            "arm": analysis.arms[price.arm],
            "name": price.parameter.label if price.is_typed else None,
            "per": price.per.strip(),
            "now": price.now,
            "break_even": price.break_even,
            "on_top_of": price.on_top_of,
            "break_even_corrected": verdict.corrected_price and verdict.corrected_price.break_even,
        },
        "corrected": {
            name: dict(
                zip(analysis.arms, _plain(result.outcomes * [1, np.nan if is_of_costs else 1]), strict=True)
            )
            for name, result in Review.of(analysis).doubts.items()
            if result.outcomes is not None
        },
        "thresholds": [end if 0 < end < math.inf else None for end in verdict.thresholds],
        "tried": [
            {
                "source": one.source,
                "if": one.condition,
                "turns_if": one.turning_point or None,
                "best": one.best(best),
                "net_benefit": None if is_of_costs else one.benefit,
                **({"cost": {arm: -value for arm, value in one.benefit.items()}} if is_of_costs else {}),
            }
            for one in verdict.tried
        ],
    }


def _check(result: CheckResult) -> Json:
    remedy: Json | None = None
    if result.remedy:
        remedy = {}
        for (section, key), value in result.remedy.changes.items():
            remedy.setdefault(section, {})[key] = value
    return {"status": result.status, "message": result.naming_them, "remedy": remedy}


def _hazards(analysis: Analysis) -> Json:
    result: Json = {}
    is_fitted = analysis.panel or (analysis.has_records and analysis.records.regression)
    for hazard in fitted_to(analysis).hazards if is_fitted else ():
        terms = result.setdefault(hazard.arrow[0], {}).setdefault(hazard.arrow[1], {})
        terms[hazard.term] = {"coefficient": _plain(hazard.value), "se": _plain(hazard.se)}
    return result


def _panel(analysis: Analysis) -> Json:
    found, diagram = Intensities.of(analysis), analysis.diagram
    by_period: list[Json] = [{arm: {} for arm in analysis.arms} for _ in found.periods]
    for period, arm, arrow in np.ndindex(len(by_period), len(analysis.arms), len(diagram.arrows)):
        source, target = diagram.arrows[arrow]
        of_source = by_period[period][analysis.arms[arm]].setdefault(source, {})
        of_source[target] = _estimate(found.rates(arm, period)[arrow])
    return {
        "log_likelihood": found.fit.log_likelihood,
        "intensities": by_period[0],
        "mean_stays": {
            arm: _named(diagram.living, found.mean_stays(at, 0)) for at, arm in enumerate(analysis.arms)
        },
        "later_periods": [
            {"after": after, "intensities": rates}
            for after, rates in zip(found.periods[1:], by_period[1:], strict=True)
        ],
    }


def _variant(variant: Variant) -> Json:
    if not isinstance(analysis := variant.outcome, Analysis):
        return {"error": str(analysis)}
    appraisal = Appraisal.of(analysis)
    return {
        "arms": _outcomes(analysis),
        "comparison": comparison_json(appraisal.standings, analysis.arms, appraisal.is_of_costs),
        "decision": _decision(appraisal),
        "warnings": list(map(str, analysis.warnings)),
    }


def _named(names: Sequence[str], estimates: Estimate) -> Json:
    return {name: _estimate(estimates[index]) for index, name in enumerate(names)}


def _estimate(estimate: Estimate) -> Json:
    return {name: _plain(value) for name, value in vars(estimate).items()}


def _plain(value: Any) -> Any:
    if np.ndim(value):
        return [_plain(item) for item in value]
    return float(value) if math.isfinite(value) else None
