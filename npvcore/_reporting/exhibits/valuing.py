"""How counts were priced and answers scored, in the words of all reports."""

from npvcore._analysis.analysis import Analysis
from npvcore._arrays import Floats
from npvcore._errors import counted, listing
from npvcore._words import exact_money, in_digits


def has_counts(analysis: Analysis) -> bool:
    return analysis.has_records and bool(analysis.records.histories.items)


def has_answers(analysis: Analysis) -> bool:
    scores = analysis.records.histories.scores if analysis.has_records else None
    return scores is not None and bool(scores.profile.any())


def unit_costs(analysis: Analysis) -> Floats:
    """Of each item, in the price year."""
    items = analysis.model_prices[0].items
    assert items is not None
    return items.costs


def unit_cost(analysis: Analysis, value: float) -> str:
    """To the penny, or to three figures if it is small."""
    shown = round(value, 2) if abs(value) >= 1 else float(f"{value:.3g}")
    return exact_money(shown, analysis.settings.valuation.currency)


def value_set(analysis: Analysis) -> str:
    """With its source; blank unless the utilities rest on it."""
    found = analysis.records.histories.value_set if has_answers(analysis) else None
    if found is None or not analysis.layout.is_measured:
        return ""
    return f"EQ-5D-{found.levels}L, scored by the value set {found.label} ({found.source})"


def sources_of_unit_costs(analysis: Analysis) -> str:
    """Blank unless every one that counts has its own."""
    if not has_counts(analysis):
        return ""
    found = analysis.records.pricing.unit_costs
    sources = dict.fromkeys(found.valuation.unit_costs[at].source for at in found.in_use.values())
    return listing(sources) if all(sources) else ""


def left_out(analysis: Analysis, most: int = 12) -> str:
    """The items and categories that the perspective leaves out."""
    if not analysis.has_records:
        return ""
    found = analysis.records.pricing.unit_costs
    return listing((name for name, out in zip(found.categories, found.is_excluded, strict=True) if out), most)


def how_valued(analysis: Analysis) -> list[str]:
    """Sentences on the price year and its index, the perspective and the value set."""
    valuation, sentences = analysis.settings.valuation, []
    if analysis.has_records:
        found, year = analysis.records.pricing.unit_costs, valuation.price_year
        years = {valuation.unit_costs[at].year or year for at in found.in_use.values()} - {year}
        has_money = bool(analysis.records.cohort.account.money_used)
        is_inflated = has_money and analysis.settings.data.inflate_bills
        if brought := ["unit costs of other years"] * bool(years) + ["dated bills"] * is_inflated:
            index = [
                f"{in_digits(level)} in {of}"
                for of, level in valuation.price_index.items()
                if is_inflated or int(of) in {*years, year}
            ]
            what = " and ".join(brought)
            sentences.append(
                f"The price year is {year}, and {what} are brought to it by an index: {listing(index, 12)}."
            )
        elif year:
            sentences.append(f"The price year is {year}.")
        if year and has_money and not is_inflated:
            sentences.append("Amounts of money in the data are not adjusted for inflation.")
    if names := left_out(analysis):
        sentences.append(f"The perspective leaves out the costs of {names}.")
    if scored := value_set(analysis):
        sentences.append(f"Measured utilities are from answers to {scored}.")
    return sentences


def how_counted(analysis: Analysis) -> list[str]:
    if not has_counts(analysis):
        return []
    items = counted(analysis.records.histories.items, "item")
    sentences = [
        f"The data count the use of {items}. A count accrues and is corrected for censoring as a cost is, "
        "and is multiplied by its unit cost."
    ]
    if analysis.records.regression:
        sentences.append(
            "The models of cost are fitted to the total at those unit costs, and their results are shared "
            "among the items."
        )
    return sentences
