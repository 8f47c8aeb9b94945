"""From a trial's own forms and a sheet of unit costs to its deck. Each press of the mouse is counted."""

import numpy as np
import pandas as pd
import pytest
from pptx import Presentation

import npvcore

UNIT_COSTS = {"GP visits": 42, "Nurse visits": 15.5, "Nights": 610}
DIMENSIONS = ("mobility", "selfcare", "activities", "pain", "anxiety")


def forms(patients=200):
    """Simulated: the new treatment takes more nursing, and spares nights and problems."""
    random, is_new = np.random.default_rng(5), np.arange(patients) % 2
    table = {"patient_id": range(1, patients + 1), "arm": np.where(is_new, "Home care", "Usual care")}
    for month in (0, 6, 12):
        for name in DIMENSIONS:
            table[f"{name}_{month}m"] = 1 + random.binomial(4, 0.3 - 0.06 * is_new * bool(month))
        for item, mean in zip(UNIT_COSTS, (2, 1 + 9 * is_new, 1.2 - 0.1 * is_new), strict=True):
            if month:
                table[f"{item.lower().replace(' ', '_')}_{month}m"] = random.poisson(mean, patients)
    return pd.DataFrame(table)


def write_workbook(path):
    prices = {
        "Item": list(UNIT_COSTS),
        "Unit cost (£)": UNIT_COSTS.values(),
        "Year": 2023,
        "Source": "Invented",
    }
    with pd.ExcelWriter(path) as book:
        forms().to_excel(book, sheet_name="Forms", index=False)
        pd.DataFrame(prices).to_excel(book, sheet_name="Unit costs", index=False)
    return path


def test_a_workbook_of_counts_and_answers_reaches_its_deck(visit, server, tmp_path):
    visitor = visit(server)
    visitor.page.evaluate("window.presses = 0; addEventListener('pointerdown', () => window.presses++, true)")
    visitor.click("Use your own data")
    visitor.upload(write_workbook(tmp_path / "simulated.xlsx"))
    visitor.click("UK, 5 levels")
    visitor.sees("Unit costs: GP visits (£42), Nurse visits (£15.50), Nights (£610)")
    visitor.click("Use these data")
    visitor.click("See the answer")
    visitor.sees("Spending on Nurse visits")
    visitor.go("Report")
    deck = visitor.download(visitor.main.get_by_text("Short deck"), tmp_path)
    assert visitor.page.evaluate("window.presses") + 1 <= 7  # The file picker is one more.

    saved = visitor.download(visitor.main.get_by_role("button", name="Unsaved changes: save"), tmp_path)
    results = npvcore.run(saved)
    slides = Presentation(deck).slides
    assert results.summary.startswith(slides[0].shapes.title.text)
    for arm, rows in forms().groupby("arm"):
        used = {
            item: rows.filter(like=item.lower().replace(" ", "_")).sum(axis=1).mean() for item in UNIT_COSTS
        }
        found = results.to_dict()["arms"][arm]["use"]
        assert {item: found[item]["estimate"] for item in found} == pytest.approx(used)
