"""The dashboard's state, without a browser."""

import gc
import io
import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import assert_same, trial

import npvcore
from npvcore._analysis.projects import project
from npvcore._analysis.study import Study
from npvcore._dashboard.state import history, memory, opening, recovery
from npvcore._dashboard.state.sketch import TEMPLATES, Sketch
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File
from npvcore._reporting import drawing
from npvcore._reporting.result_json import result_json


def opened(name):
    workspace = Workspace()
    opening.open_demo(workspace, name)
    return workspace


def upload(workspace, stays):
    upload_text(workspace, stays.to_csv(index=False))


def upload_text(workspace, text):
    opening.upload(workspace, File("mine.csv", text.encode()))
    opening.adopt(workspace, workspace.draft.study, workspace.draft.finished())


def npvs(workspace):
    return [arm.estimate[:2].tolist() for arm in workspace.analysis.outcomes]


@pytest.mark.parametrize("name", ["breast-cancer", "hospital-stay", "disability-insurance"])
def test_a_rename_carries_through_to_prices_results_and_the_saved_project(name):
    workspace = opened(name)
    first, second = workspace.diagram.states[:2]
    workspace.change(
        scenarios={"Dear": {"valuation": {"state_costs": {first: 9}}}},
        decision={"parameters": [{"kind": "utility", "state": second, "low": 0.1}]},
    )
    before = result_json(workspace.analysis)
    for old, new in ((first, "Spare"), (second, first), ("Spare", second)):  # The two swap names.
        workspace.rename(old, new)
    reopened = Workspace()
    opening.open_project(reopened, File("a.npvcore", project.pack(workspace.settings, workspace.study, True)))
    opening.reread(reopened)
    opening.adopt(reopened, reopened.study, reopened.draft.finished())
    after = result_json(reopened.analysis)
    assert_same(after["scenarios"]["Dear"]["arms"], before["scenarios"]["Dear"]["arms"])
    for old, new in zip(before["arms"].values(), after["arms"].values(), strict=True):
        assert_same(
            [new["npv"], new["qaly"], new["occupancy"][second]],
            [old["npv"], old["qaly"], old["occupancy"][first]],
        )


def test_a_project_that_is_uploaded_as_data_is_opened():
    first, second = Workspace(), Workspace()
    upload(first, trial())
    opening.upload(second, File("mine.npvcore", project.pack(first.settings, first.study, True)))
    assert npvs(second) == npvs(first)


def test_a_name_in_use_is_refused():
    workspace = opened("three-arm-trial")
    with pytest.raises(npvcore.InputError, match="two states"):
        workspace.rename("Stable", "dead")
    assert workspace.diagram.states[0] == "Stable"


def test_a_diagram_that_lacks_a_transition_stays_on_the_board_and_keeps_its_prices():
    workspace = opened("breast-cancer")
    before, arrows = npvs(workspace), workspace.sketch.arrows
    workspace.draw(workspace.sketch.with_arrows(arrows[:1]))
    assert (workspace.sketch.arrows, npvs(workspace)) == (arrows[:1], before)
    assert workspace.unfitting
    workspace.draw(workspace.sketch.with_arrows(arrows))
    assert (workspace.unfitting, npvs(workspace)) == (None, before)


def test_a_template_fits_once_its_states_have_the_datas_names():
    workspace = opened("three-arm-trial")
    before = npvs(workspace)
    workspace.draw(Sketch.from_arrows(TEMPLATES["With recovery"]))
    workspace.rename("Well", "Stable")
    workspace.rename("Ill", "Progressed")
    assert ("Progressed", "Stable") in workspace.analysis.diagram.arrows
    assert_same(npvs(workspace), before)


def test_an_upload_does_not_inherit_a_demos_prices_or_its_label():
    workspace = opened("breast-cancer")
    with workspace.step():
        upload(workspace, trial())
    assert (workspace.settings.valuation.state_costs, workspace.settings.report.data_note) == ({}, "")
    workspace.undo()
    assert workspace.demo == "breast-cancer"


def test_a_diagram_drawn_first_is_kept_with_its_prices():
    workspace = Workspace()
    workspace.draw(Sketch.from_arrows(TEMPLATES["With recovery"]))
    workspace.change(valuation={"state_costs": {"Ill": 5}})
    upload(workspace, trial())
    assert workspace.analysis.prices[0].per_year.tolist() == [0, 5, 0]


def test_a_project_without_data_is_completed_by_an_upload():
    original, workspace = opened("hospital-stay"), Workspace()
    opening.open_project(workspace, File("a.npvcore", project.pack(original.settings, original.study, False)))
    opening.upload(workspace, original.study.data)
    draft = workspace.draft.with_ledger(original.study.ledger).with_scores(original.study.scores)
    assert not workspace.awaited.differs_from(draft.study)
    opening.adopt(workspace, draft.study, draft.finished())
    assert result_json(workspace.analysis) == result_json(original.analysis)


def test_a_refused_change_changes_nothing():
    workspace = opened("three-arm-trial")
    before = dict(vars(workspace))
    with pytest.raises(npvcore.InputError):
        workspace.change(valuation={"horizon": 40})
    assert vars(workspace) == before


def test_ones_own_work_stays_within_reach_after_any_number_of_steps():
    workspace = Workspace()
    with workspace.step():
        upload(workspace, trial())
    for name in ("three-arm-trial", "hospital-stay"):
        with workspace.step():
            opening.open_demo(workspace, name)
    for number in range(history.MOST_STEPS):
        with workspace.step():
            workspace.change(decision={"threshold": number})
    workspace.go_back()
    assert workspace.study.data.name == "mine.csv"


@pytest.mark.parametrize("seed", range(3))
def test_undo_and_redo_retrace_any_series_of_changes(seed):
    workspace, random = opened("three-arm-trial"), np.random.default_rng(seed)
    actions = [
        lambda: workspace.change(valuation={"discount_rate": random.random() / 10}),
        lambda: workspace.rename(workspace.diagram.states[0], f"State {random.random():.6f}"),
        lambda: workspace.draw(workspace.sketch.with_state()),
        lambda: opening.open_demo(workspace, "breast-cancer"),
        lambda: upload(workspace, trial(40, int(random.integers(1000)))),
    ]
    seen = [(workspace.sketch, npvs(workspace))]
    for number in random.integers(len(actions), size=8):
        with workspace.step():
            actions[number]()
        with pytest.raises(npvcore.InputError), workspace.step():
            workspace.change(valuation={"discount_rate": 7})
        seen.append((workspace.sketch, npvs(workspace)))
    for transition, expected in ((workspace.undo, seen[-2::-1]), (workspace.redo, seen[1:])):
        for state in expected:
            with workspace.step():
                transition()
            assert (workspace.sketch, npvs(workspace)) == state
    assert not workspace.history.undone


def test_unsaved_changes():
    workspace = opened("three-arm-trial")
    workspace.change(valuation={"discount_rate": 0.05})
    assert not workspace.is_unsaved
    workspace.change(valuation={"initial_cost": 5})
    assert workspace.is_unsaved
    upload(workspace, trial())
    workspace.mark_saved()
    assert not workspace.is_unsaved
    workspace.change(valuation={"discount_rate": 0.06})
    assert workspace.is_unsaved


def test_the_browsers_note_holds_no_patients_id():
    workspace, again = Workspace(), Workspace()
    upload(workspace, trial().assign(id=lambda rows: "secret-" + rows.id.astype(str)))
    workspace.change(data={"exclude": ["secret-5"]}, valuation={"initial_cost": 77})
    note = recovery.note_for_browser(workspace)
    recovery.from_note(again, note)
    assert "secret" not in note
    assert (again.awaited.settings.valuation.initial_cost, again.view["excluded"]) == (77, "1 patient")


@pytest.mark.parametrize(("megabytes", "is_work_lost"), [(20, False), (3, True)])
@pytest.mark.slow
def test_thirty_visitors_stay_within_the_bound(monkeypatch, megabytes, is_work_lost):
    """The measure is the allocator's own, and not the one that the bound is kept by."""
    monkeypatch.setenv("NPVCORE_MEMORY_MB", str(megabytes))
    visitors, every, text = memory.Visitors(), [], trial(700).to_csv(index=False)
    upload_text(first := Workspace(), text)
    gc.collect()
    tracemalloc.start()
    before = pa.total_allocated_bytes()
    for number in range(30):
        every.append(workspace := Workspace())
        opening.adopt(workspace, Study(File("mine.csv", text.encode())), first.settings)
        expected = npvs(workspace)
        visitors.keep(str(number), workspace)
        visitors.make_room(workspace)
    gc.collect()
    held = tracemalloc.get_traced_memory()[0] + pa.total_allocated_bytes() - before
    tracemalloc.stop()
    one = memory.bytes_held(workspace)
    assert held < 1.15 * (megabytes * 1e6 + one) + 2e6 < 30 * one / 1.5
    assert (every[0].loss is not None) == is_work_lost
    assert npvs(every[-3 if is_work_lost else 0]) == expected


def test_no_arrow_runs_behind_a_state():
    chain = Sketch.from_arrows(tuple(combinations("ABCD", 2)))
    in_a_row = {state: (100 + 230 * number, 170) for number, state in enumerate("ABCD")}
    for places in (chain.places, in_a_row):
        lines = list(drawing.lines(chain.arrows, places))
        assert len(lines) == len(chain.arrows)
        for line in lines:
            for x, y in np.linspace(line.points[:-1], line.points[1:], 30).reshape(-1, 2):
                assert all(
                    abs(x - a) > drawing.BOX_WIDTH / 2 or abs(y - b) > drawing.BOX_HEIGHT / 2
                    for a, b in places.values()
                )


def test_a_trial_units_workbook_needs_no_correction():
    day, content = pd.Timestamp("2020-01-01") + pd.to_timedelta([0, 100, 400], "D"), io.BytesIO()
    patients = {"Trial No.": ["01", "02"], "Randomised treatment": "A", "Date of randomisation": day[0]}
    patients |= {"Date of death": [day[2], None], "Date last seen": day[2]}
    with pd.ExcelWriter(content) as book:
        pd.DataFrame({"Export": ["by", "on"]}).to_excel(book, sheet_name="Cover", index=False)
        pd.DataFrame(patients).to_excel(book, sheet_name="Patients", index=False, startrow=2)
        pd.DataFrame({"Trial No.": [1], "Date of service": day[1], "Cost (£)": 50}).to_excel(
            book, sheet_name="Bills", index=False
        )
    workspace, file = Workspace(), File("unit.xlsx", content.getvalue())
    workspace.change(valuation={"discount_rate": 0})
    opening.upload(workspace, file)
    draft = workspace.draft.with_ledger(file, "Bills")
    opening.adopt(workspace, draft.study, draft.finished())
    assert (workspace.analysis.arms, workspace.settings.valuation.currency) == (("A",), "£")
    assert npvs(workspace) == [pytest.approx([25, 1])]
