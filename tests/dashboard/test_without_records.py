"""Every page, table and report serves a Markov model, and an external comparator."""

import io
import zipfile
from contextlib import suppress

import pytest
from helpers import PRICES, analyse, progressive_trial
from markov_models import HIV, HIV_MATRIX, RATES, markov, transition
from test_pages import started, visit_everything

import npvcore
from npvcore._dashboard.state import opening
from npvcore._dashboard.state.workspace import Workspace
from npvcore._reporting import formats
from npvcore._reporting.named_tables import TABLES
from npvcore._settings.editing import map_arms
from npvcore._settings.parsing import as_dict

REPORTS = [(".html", False), (".html", True), (".pptx", False), (".pptx", True), (".xlsx", False)]
EFFECT = {"arm": "New", "hazard_ratio": 0.7}
RIVAL = {
    "name": "Rival",
    "like": "Control",
    "progression_free": {"ratio": 0.7, "lower": 0.5, "upper": 0.98},
    "survival": {"ratio": 0.7},
}
SOME = {
    "budget": {"patients": [100], "shares": {"New": [0.5]}},
    "scenarios": {"Short": {"valuation": {"horizon": 2}}},
}


def with_comparator(**settings):
    stays = progressive_trial(80, hazard_effect=0.4).assign(age=lambda rows: 60 + 5 * rows.x)
    item = {"name": "Rival drug", "arm": "Rival", "state": "Well", "cost": 900}
    return analyse(stays, outside_arms=[RIVAL], schedule=[item], **PRICES | SOME | settings)


KINDS = {
    "certain": lambda: markov(settings=SOME, arms=["Old", "New"], effects=[EFFECT]),
    "one arm": lambda: markov(
        [transition("Well Ill", rate=1, se=0.1), RATES[3]], {"horizon": 0.5}, cycle=7 / 365.25
    ),
    "outside": lambda: with_comparator(
        model={"method": "regression", "covariates": ["x"], "balance": ["x"], "subgroups": "x"}
    ),
    "outside for life": lambda: with_comparator().extrapolated(population={"sex": 1, "by_arm": True}),
}


def text_of(results, ending, is_brief):
    content = formats.render(results._analysis, ending, is_brief)
    if ending != ".html":
        archive = zipfile.ZipFile(io.BytesIO(content))
        content = b"".join(archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
    return content.decode()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_every_page_table_and_report(kind, caplog):
    results, given = KINDS[kind](), set()
    for name in TABLES:
        with suppress(npvcore.InputError):
            results.table(name)
            given.add(name)
    assert {"outcomes", "streams", "trace"} <= given and ("patients" in given) == ("outside" in kind)
    for text in (repr(results), *(text_of(results, *report) for report in REPORTS)):
        if "outside" in kind:
            assert "Rival is an external comparator" in " ".join(text.split())
        else:
            assert [
                word
                for word in (
                    "follow-up",
                    "censor",
                    "at risk",
                    "checks found",
                    "Aalen",
                    "were observed",
                    "nan%",
                )
                if word in text
            ] == []
    workspace = Workspace()
    opening.adopt(workspace, results._study, results._analysis.settings_as_given)
    visit_everything(workspace)
    assert not [record for record in caplog.records if record.name == "npvcore"]


def test_a_model_is_typed_saved_and_undone():
    workspace = Workspace()
    opening.open_demo(workspace, "breast-cancer")
    opening.start_markov(workspace)
    app = started(workspace)
    assert app.title[0].value == "Diagram" and workspace.analysis is None
    app.text_area[0].set_value(HIV_MATRIX)
    next(button for button in app.button if button.label == "Use this matrix").click().run()
    assert as_dict(workspace.settings.cohort)["moves"] == HIV["cohort"]["moves"]
    with workspace.step():
        workspace.rename("C", "AIDS")
    assert workspace.settings.cohort.transitions[
        -1
    ].origin == "AIDS" and workspace.analysis.diagram.living == [
        "A",
        "B",
        "AIDS",
    ]
    workspace.undo()
    workspace.undo()
    assert workspace.analysis is None and not workspace.settings.cohort.transitions


def test_an_arm_is_renamed_or_removed_everywhere():
    settings = markov(
        settings=SOME | {"arms": {"New": {"initial_cost": 5}}, "decision": {"reference": "Old"}},
        arms=["Old", "New"],
        effects=[EFFECT],
    )._analysis.settings
    renamed, removed = (
        repr(as_dict(map_arms(settings, names))) for names in ({"New": "Drug", "Old": "Usual"}, {"New": None})
    )
    assert (
        renamed == repr(as_dict(settings)).replace("New", "Drug").replace("Old", "Usual")
        and "New" not in removed
    )
