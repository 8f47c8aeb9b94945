"""Messages name settings as the analysis file does. On a page they name the control instead."""

import re

_CONTROLS = {
    "data.blank_costs": "“Blank costs”",
    "data.columns": "the columns on the Data page",
    "data.date_order": "“Order of dates”",
    "data.decimal": "“Decimal mark”",
    "data.encoding": "“Code page” on the Data page",
    "data.exclude": "the list of excluded patients",
    "data.inclusive_days": "“Bills count both their first and last day”",
    "data.layout": "layout",
    "data.ledger_columns": "the bills' columns",
    "data.stray_bills": "“Bills outside follow-up”",
    "data.time_unit": "“Times are in” on the Data page",
    "diagram.absorbing": "the Diagram page's table of absorbing states",
    "diagram.states": "the diagram",
    "diagram.transitions": "the Diagram page",
    "model.categorical": "Models › Coding",
    "model.censoring_covariates": "Models › Costs",
    "model.intervals": "times at which cost rates may change (Models › Costs)",
    "model.link": "“Link” (Models › Costs)",
    "model.method": "“Method”",
    "model.missing": "“Blank covariates” (Models › Coding)",
    "model.probabilities": "“Probabilities” (Models › Moves)",
}
_PHRASES = {
    r'= "exclude"': "= “Leave out, and say so”",
    r' to "dmy", "mdy" or "ymd"': " below",
    r'= "typical"': "= “Use the mean or the commonest level”",
    r"The setting valuation\.(arms\..+\.)?utilities\.(.+) = ": r"For \2, the utility ",
    r"The setting valuation\.\w*discount_rate = \S+ (.*) 1 \(write 3% as 0\.03\)": r"That discount rate \1 "
    r"100%",
    r'data\.columns = \{ start = "column" \}': "“Entry” below",
    r'data\.columns = \{ stop = "column" \}': "“Last contact” below",
    r'data\.labels = \{ .* = "censored" \}': (
        "“Codes in the file that mean censored”, under more options on the Data page"
    ),
    r"Add \[data\.events\] with .* for each state": "Add an event for each state",
    r", or rename it in data\.labels": ", or rename a state there to match",
    r" \((data\.columns|diagram\.transitions)\)": "",
}
_SETTING = re.compile(f"({'|'.join(map(re.escape, _CONTROLS))})\\b( =)?")


def for_pages(message: str) -> str:
    """The message with its settings named as the pages name them.

    >>> for_pages('Or set model.method = "regression".')
    'Or set “Method” to "regression".'
    """
    for pattern, words in _PHRASES.items():
        message = re.sub(pattern, words, message)
    return _SETTING.sub(lambda match: _CONTROLS[match[1]] + " to" * bool(match[2]), message)
