"""Help for the terms of art, in one place so that each is explained one way."""

HELP = {
    "rate": "Money and health later count for less than now. At 3%, 100 due in ten years is worth about 74 "
    "today.",
    "horizon": "How far ahead costs and health are counted. Past the end of follow-up they are "
    "extrapolated, as the Lifetime page shows.",
    "threshold": "The most that one extra unit of health is worth paying for. An arm that buys health for "
    "less is good value.",
    "method": (
        "Nonparametric: each arm's own data, with the fewest assumptions. Regression: models that allow for "
        "covariates such as age, and give results for a chosen kind of patient."
    ),
    "npv": "Net present value: the mean cost per patient up to the horizon, discounted to the start.",
    "incremental": "How much more the arm costs per patient than its comparator, discounted to the start.",
    "qaly": "Quality-adjusted life-year: a year in full health counts 1, and a year in worse health less.",
    "life-year": "Years in any living state up to the horizon, discounted as QALYs are.",
    "icer": (
        "Incremental cost-effectiveness ratio: the incremental cost divided by the incremental health. "
        "Dominant means cheaper and better; dominated means dearer and worse."
    ),
    "benefit": (
        "Incremental net monetary benefit: the health gained, at the willingness to pay, less the "
        "incremental cost. Above zero is good value."
    ),
    "saving": "How much less the cheaper arm costs per patient, discounted to the start.",
    "cheapest": "The share of the probabilistic sensitivity analysis's draws in which no arm costs less.",
    "effect": "What the arms are compared by, besides cost. Costs alone is a cost-minimisation analysis, "
    "which suits arms that are known to be equally good for patients.",
    "patients": "Everyone in the data, censored or not.",
    "utility": "What a year in the state is worth: 1 is full health and 0 is dead.",
    "formula": "A number, or a formula such as 1200 / 12 or dose * price, with names on the Parameters page.",
    "absorbing": "A state that ends a history, such as death. Nothing accrues in it.",
    "reference": "The arm that the others are compared with, usually present practice.",
    "bootstrap": "Repeats the whole analysis on many resamples of the patients, to see how much the results "
    "vary by chance.",
    "covariates": "What is known about a patient, such as age, that may affect transitions and costs.",
    "covariates at visits": "What is known about a patient, such as age, that may affect the transitions.",
    "periods": "An intensity is the rate of a transition. It is constant between these times, which count "
    "from the start. Add one if the check of fit finds a drift.",
    "censoring": "Follow-up that stops while the patient is still in a living state.",
}
