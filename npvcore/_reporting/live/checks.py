"""The sheet of checks, with what the workbook cannot follow."""

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.verdict.wording import summary
from npvcore._errors import listing
from npvcore._models.markov.cycles import OVER
from npvcore._models.markov.model import MarkovModel
from npvcore._models.markov.remarks import in_words
from npvcore._models.tree.shape import OFF_THE_WHOLE
from npvcore._reporting.exhibits.checks import doubts_in_words
from npvcore._reporting.live.formulas import fixed_numbers
from npvcore._reporting.live.input_rows import on_the_value_set
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.sheet import AMOUNT, PLAIN, Sheet
from npvcore._reporting.live.terms import Term, absolute, choose, is_below, least, most, of_many, ranged
from npvcore._reporting.live.totals import WHOLE, Totals
from npvcore._reporting.live.traced import Traced
from npvcore._reporting.live.unit_costs import on_shared_costs

_AGREES = 0.003
_UNSOUND_NODE = "The probabilities at a node of the tree are below 0, or do not add up to 1. See Checks."


def write_soundness(
    sheet: Sheet,
    analysis: Analysis,
    inputs: Inputs,
    traces: dict[Traced, Totals],
    nodes: dict[str, list[Term]],
) -> dict[str, Term]:
    """The checks that the results wait for. Gives each fault of the inputs, with whether it holds."""
    sheet.line("Checks", "title")
    sheet.notes(analysis.settings.report.data_note)
    faults = {_UNSOUND_NODE: _on_the_nodes(sheet, inputs, nodes)} if nodes else {}
    if traces:
        sheet.line("Do the probabilities add up to 1 at every time?")
        sheet.header(["", "Lowest", "Highest", "Sound?"])
    for whom, of_arm in traces.items():
        lowest, highest = (end(ranged(of_arm.columns[WHOLE])) for end in (least, most))
        is_sound = is_below(most(1 - lowest, highest - 1), 1e-6)
        sheet.add(whom.name, [lowest, highest, choose(is_sound, "Yes", "NO")], "0.000000")
    if any(of_arm.lowest_remainder for of_arm in traces.values()):
        sheet.line("Do the chances of leaving each state add up to 1 at most?")
        sheet.header(["", "Lowest remainder", "Sound?"])
    for whom, of_arm in traces.items():
        if remainder := of_arm.lowest_remainder:
            sheet.add(whom.name, [remainder, choose(is_below(-OVER, remainder), "Yes", "NO")], "0.000000")
    if inputs.faults:
        sheet.line("Can the parameters and formulas be followed?")
        sheet.header(["", "Off by", "Sound?"])
    for reason, causes in inputs.faults.items():
        cells = []
        for label, amount in causes:
            cells.append(sheet.add(label, [amount], "0.000000")[0])
            sheet.put(sheet.row - 1, 2, choose(is_below(OVER, cells[-1]), "NO", "Yes"), PLAIN)
        faults[reason] = is_below(OVER, most(ranged(cells)))
    return faults


def _on_the_nodes(sheet: Sheet, inputs: Inputs, nodes: dict[str, list[Term]]) -> Term:
    """Whether any is unsound."""
    sheet.line("Do the probabilities at each node of the tree add up to 1, with none below 0?")
    sheet.header(["", "Sum", "Lowest", "Sound?"])
    sums, lows = [], []

    def is_unsound(whole: Term, lowest: Term) -> Term:
        return is_below(OFF_THE_WHOLE, most(most(whole) - 1, 1 - least(whole), -least(lowest)))

    for node, chances in nodes.items():
        total = inputs.parameters.expressions.total(chances)
        whole, lowest = sheet.add(node, [total, of_many(least, chances)], "0.000000")
        sheet.put(sheet.row - 1, 3, choose(is_unsound(whole, lowest), "NO", "Yes"), PLAIN)
        sums.append(whole)
        lows.append(lowest)
    return is_unsound(ranged(sums), ranged(lows))


def write_agreement(
    sheet: Sheet, analysis: Analysis, inputs: Inputs, outcomes: list[list[Term]], has_formulas: bool
) -> None:
    """The results beside npvcore's, and what is to be kept in mind."""
    sheet.line("Are the results those of npvcore?")
    sheet.notes(
        f"Its figures are for the inputs as they were exported. They agree if they are within {_AGREES:.1%}."
    )
    sheet.header(["", "This workbook", "npvcore", "Agree?"])
    for arm, name in enumerate(analysis.arms):
        ours = analysis.prices[arm].outcomes(analysis.layout) @ analysis.values[arm]
        for what, cells, value in zip(("cost", "QALYs", "life-years"), outcomes, ours.tolist(), strict=True):
            if not cells:
                continue
            agrees = is_below(absolute(cells[arm] - value), _AGREES * abs(value) + 1e-9)
            sheet.add(f"{name}: {what}", [cells[arm], value, choose(agrees, "Yes", "No: changed?")], AMOUNT)
    sheet.line("What this workbook cannot follow")
    sheet.notes(*_not_followed(analysis, has_formulas))
    if fixed := inputs.parameters.fixed:
        sheet.notes(
            f"Values in the traces rest on these, which are therefore fixed: {listing(fixed, 30)}. If one is "
            "changed, there are no results. Change it in npvcore, and export again."
        )
    sheet.line("As exported")
    sheet.notes(
        summary(analysis), *doubts_in_words(analysis), *(warning.text for warning in analysis.warnings)
    )


def _not_followed(analysis: Analysis, has_formulas: bool) -> list[str]:
    texts = ["It has no intervals, PSA, scenarios or budget. The other reports have those."]
    if analysis.has_two_bases:
        texts.append("Its results are at the typed values, and are not the means of the draws.")
    if analysis.tree:
        texts.append(
            "The tree's nodes and branches are fixed, as is where each leads. A branch has a cell only for a "
            "number that it had in npvcore. No probability gives way to another, except the rest."
        )
        if analysis.tree.is_alone:
            return texts
    cohort = analysis.settings.cohort
    model = analysis.behind.model
    if cohort and isinstance(model, MarkovModel):
        texts.append(in_words(cohort))
        if has_formulas:
            texts.append(
                "The length of a cycle, the starting shares that are numbers, the cohort's age and life "
                "table, and the times at which a number holds are fixed."
            )
            if fixed := [number.label for number in fixed_numbers(model.specification)]:
                texts.append(
                    f"These belong to a curve that has no formula here, and are fixed: {listing(fixed, 30)}."
                )
        else:
            why = "Its trace would take too many formulas" if cohort.cycle else "Time is continuous"
            texts.append(f"{why}, so the trace is values, and the model's own numbers are fixed.")
    else:
        texts.append(
            "The traces, and any observed costs and measured utilities, are estimated from patients' "
            "records. They are values, so nothing here refits them."
        )
        texts += [on_the_value_set(analysis), on_shared_costs(analysis)]
        if (
            left_out := analysis.settings.valuation.excluded_categories
        ) and not analysis.records.histories.items:
            texts.append(f"The observed costs leave out {listing(left_out, 30)}.")
        if analysis.lifetime and analysis.curves_from is not None:
            fitted = f"The fitted {analysis.lifetime.fitted}"
            texts.append(f"{fitted}, the life table, and any waning or cure are fixed in the traces.")
        elif analysis.panel:
            texts.append("The intensities that were fitted to the visits are fixed in the traces.")
        elif analysis.records.regression or analysis.settings.model.censoring_covariates:
            texts.append(
                "At another horizon npvcore refits the models of cost and dropout, and this workbook does "
                "not."
            )
        if analysis.behind.description.comparators():
            texts.append("The hazard ratios of an external comparator are fixed in its trace.")
    if analysis.settings.valuation.schedule:
        texts.append("An item's amount is live. Its times, its state and its arm are fixed.")
    if not has_formulas:
        texts.append(
            "Each step is discounted from its middle, and a horizon inside a step counts that share of it."
        )
    return texts
