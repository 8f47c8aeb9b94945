"""Whether a file can be read, what was understood of it, and the account of the data."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import streamlit as st

from npvcore._dashboard.forms.data.data_form import DataForm
from npvcore._dashboard.forms.data.drafting import edit, keys_of, set_at
from npvcore._dashboard.state import opening, replacing, value_set_edits
from npvcore._dashboard.state.choices import in_a_sentence, lost_between, not_kept
from npvcore._dashboard.state.counted_items import on_other_costs, on_other_index
from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.state.workspace import Analysed, Workspace
from npvcore._dashboard.widgets import controls, findings, refusals, show
from npvcore._dashboard.widgets.refusals import Apply
from npvcore._data.eq5d.own import FORM
from npvcore._data.eq5d.value_sets import KEY
from npvcore._errors import Finding, InputError, Remedy, listing
from npvcore._models.records.cohort import Cohort
from npvcore._reporting.exhibits import data
from npvcore._reporting.exhibits.prices import discounting
from npvcore._reporting.table import to_csv
from npvcore._reporting.understanding import understanding
from npvcore._settings.schema import Settings
from npvcore._words import duration, money

_ACCRUALS = {
    "even": "Evenly over time",
    "start": "At the start",
    "end": "At the end",
    "fitted": "A mixture: let the totals tell",
}


def review_draft(workspace: Workspace, draft: Draft) -> None:
    st.subheader(show.plain(f"Reading {draft.study.data.name}"), anchor=False)
    form = DataForm(draft)
    cohort, unmatched = None, None if draft.question else replacing.unmatched(draft)
    with st.container():
        if draft.replaces_a_file:
            _copy_or_study(draft)
        if draft.earlier.tree and not draft.keeps_earlier:
            label, save = "Keep the decision tree, in front of these data", partial(edit, _keeping_tree)
            controls.bound(st.checkbox, label, draft.keeps_tree, save)
        if draft.question:
            _question(workspace, draft)
        elif unmatched:
            _which_is_which(workspace, draft, unmatched)
        else:
            cohort = _outcome(workspace, draft, form)
    if not (draft.is_guessed or draft.replaces_a_file) or not (cohort or draft.question or unmatched):
        workspace.view["file to correct"] = id(draft.study.data)  # Once open, the form stays open.
    is_open = workspace.view.get("file to correct") == id(draft.study.data)
    with st.expander("Correct how it is read, or add bills or scores", expanded=is_open):
        form.draw()
    if cohort:
        account(cohort, draft.reading.data.exclude)


def understood(cohort: Cohort, settings: Settings, apply: Apply, decisions: Sequence[Finding] = ()) -> None:
    with st.container(border=True, gap="xsmall"):
        st.markdown("**What npvcore understood.** If you know the study, check these figures.")
        settled = [finding.text for finding in decisions if not finding.remedies]
        show.bullets([*understanding(cohort, settings), *settled])
        for index, decision in enumerate(finding for finding in decisions if finding.remedies):
            st.markdown(show.plain(decision.text))
            refusals.buttons(decision.remedies, apply, f"decision:{index}")
    findings.warnings(cohort.account.warnings, "data", apply)


def _when_totals_fell(cohort: Cohort, settings: Settings) -> None:
    if (owner := cohort.as_read.histories.totals) is None:
        return
    with st.container(border=True, gap="xsmall", key=None if settings.data.accrual else "npv-question"):
        label = f"**Each {owner} has one total cost, with no dates. When did that money fall?**"
        keys_of(settings.data).ask(st.radio, "accrual", label, options=_ACCRUALS)
        st.caption(
            "It matters most where many patients are censored. Unanswered, it counts as evenly, and is "
            "checked."
        )


def account(cohort: Cohort, excluded: tuple[str, ...]) -> None:
    if excluded:
        show.caption(f"Excluded patients: {listing(excluded, 50)}.")
    show.table(data.patients_table(cohort))
    # The table of pairs is too wide for half a page.
    left, right = (
        (st.container(), st.container()) if cohort.histories.is_panel else st.columns(2, gap="large")
    )
    with left:
        show.table(data.transitions_table(cohort))
        for note in dict.fromkeys(cohort.account.notes):
            show.caption(note)
    with right:
        show.table(data.account_table(cohort))
    show.charts(
        cohort.memo.get("charts", lambda: [data.timelines_chart(cohort), data.survival_chart(cohort)])
    )
    show.charts(cohort.memo.get("completeness", lambda: data.completeness_charts(cohort)))


def _copy_or_study(draft: Draft) -> None:
    assert draft.in_hand is not None

    controls.bound(
        st.radio,
        "What is this file?",
        draft.keeps_earlier,
        lambda is_copy: edit(replacing.as_corrected if is_copy else replacing.as_another_study),
        options={
            True: show.plain(f"A corrected copy of {draft.in_hand.study.data.name}"),
            False: "Another study",
        },
        captions=["It keeps your prices, settings, bills and scores.", "It starts afresh."],
    )


def _keeping_tree(draft: Draft, keeps_tree: bool) -> Draft:
    return replace(draft, keeps_tree=keeps_tree)


def _which_is_which(workspace: Workspace, draft: Draft, unmatched: replacing.Unmatched) -> None:
    kind, old, candidates = unmatched
    lost = lost_between(draft.renamed(draft.earlier), draft.with_name(kind, old, None).renamed(draft.earlier))
    names = {f'It is "{name}"': name for name in candidates} | {"It has no patients now": None}
    outcomes = ["all its settings follow"] * len(candidates)
    outcomes.append(f"this drops {in_a_sentence(lost)}" if lost else "nothing is lost")
    answers = tuple(Remedy(label, {}) for label in names)
    findings.question(
        Finding(f'This file has no {kind} "{old}". What became of it?', answers),
        outcomes,
        lambda answer: edit(Draft.with_name, kind, old, names[answer.label]),
    )
    with st.container(horizontal=True):
        _ways_back(workspace, draft)


def _question(workspace: Workspace, draft: Draft) -> None:
    assert draft.question is not None
    question, outcomes = draft.question
    this = id(draft.study.data), question.setting
    is_declined = workspace.view.get("question declined") == this
    answer = partial(edit, Draft.answered, question)
    if is_declined:
        st.info("The form below holds the guess. Correct it there.")
    else:
        findings.question(question, outcomes, answer)
    with st.container(horizontal=True):
        _own_value_set(question.setting)
        if not is_declined:
            to_the_form = {"question declined": this, "file to correct": this[0]}
            controls.button("None of these", workspace.view.update, to_the_form)
        else:
            if question.kind == "question":
                controls.button("Go on as the form has it", answer, Remedy("", {}), type="primary")
            controls.button("Back to the answers", workspace.view.pop, "question declined")
        _ways_back(workspace, draft)


def _outcome(workspace: Workspace, draft: Draft, form: DataForm) -> Cohort | None:
    try:
        cohort = draft.cohort()
        read = draft.reading.data
        for kind, name, file in (
            ("bills", read.ledger, draft.study.ledger),
            ("scores", read.scores, draft.study.scores),
        ):
            if name and file is None and workspace.awaited:
                raise InputError(f"This analysis also uses the {kind} in {name}. Upload them below.")
        settings = draft.finished()
        Analysed.of(draft.study, settings)
    except InputError as error:
        _fault(workspace, draft, form, error)
        return None
    understood(cohort, settings, _apply, draft.guess.decisions if draft.guess else ())
    findings.warnings(list(replacing.on_other_units(draft, cohort)), "units", _apply)
    if draft.keeps_earlier:
        others = on_other_costs(draft.earlier, draft.new_costs) + on_other_index(settings, draft.new_index)
        findings.warnings(others, "unit costs", _apply)
    _when_totals_fell(cohort, settings)
    if workspace.awaited and workspace.awaited.differs_from(draft.study):
        st.warning("These are not the files that the project was saved with, so the results may differ.")
    _what_carries_over(workspace, draft, settings)
    with st.container(horizontal=True):
        controls.button("Use these data", opening.adopt, workspace, draft.study, settings, type="primary")
        _ways_back(workspace, draft)
    return cohort


def _what_carries_over(workspace: Workspace, draft: Draft, settings: Settings) -> None:
    valuation = settings.valuation
    span = duration(valuation.horizon) if valuation.horizon else "a lifetime"
    threshold = money(settings.decision.threshold, valuation.currency, 9)
    show.caption(
        "The demo's prices and settings stay behind. " * bool(workspace.demo and not draft.keeps_earlier)
        + f"The horizon will be {span}, and the willingness to pay {threshold}. {discounting(valuation)}"
    )
    if text := not_kept(draft.to_keep, settings):
        show.warnings([text])


def _fault(workspace: Workspace, draft: Draft, form: DataForm, error: InputError) -> None:
    refusals.reasons(draft.refusals(error), apply=_apply, place="fault")
    if error.setting == "data.encoding":
        with st.container(width=320):
            form.option("encoding", "remedy")
    elif key := _of_people(draft, error):
        _whom(draft, key)
    elif draft.keeps_earlier and draft.earlier.diagram.states:
        how = 'Choose "Another study"' if draft.replaces_a_file else "Untick the box below"
        st.caption(
            f"The file is checked against the present diagram and prices. {how} to let it draw its own."
        )
    with st.container(horizontal=True):
        _own_value_set(error.setting)
        if error.rows:
            table = draft.study.table(draft.reading.data)
            show.download(
                "Download the faulty rows",
                lambda: to_csv(table.frame(error.rows)),
                "faulty-rows.csv",
                "text/csv",
            )
        _ways_back(workspace, draft)


def _of_people(draft: Draft, error: InputError) -> str | None:
    """Whether it is about the age or the sex, or the column that was chosen for one."""
    population = (draft.earlier if draft.keeps_earlier else draft.reading).population
    for key, given in (("age", population.age), ("sex", population.sex)):
        if error.setting == f"population.{key}" or f'column "{given}"' in str(error):
            return key
    return None


def _whom(draft: Draft, key: str) -> None:
    """The age or the sex, by which a value set or a life table is matched."""

    def save(given: object) -> None:
        edit(Draft.changed, {("population", key): given})

    with st.container(horizontal=True, width=560):
        columns = draft.study.table(draft.reading.data).columns
        controls.bound(st.selectbox, f"The column of {key}", None, save, options=columns)
        label = "Or one age for all (years)" if key == "age" else "Or the share who are female (0 to 1)"
        controls.bound(controls.NUMBER, label, None, save)


def _own_value_set(setting: str | None) -> None:
    if setting == KEY:
        with st.popover("Use your own value set"):
            controls.uploader("Upload a value set", partial(edit, value_set_edits.drafted))
            st.caption(f"A table with {FORM}.")


def _apply(remedy: Remedy) -> None:
    edit(Draft.changed, remedy.changes)


def _ways_back(workspace: Workspace, draft: Draft) -> None:
    if draft.reading.data.exclude:
        controls.button("Bring back the excluded", set_at("exclude"), [])
    if draft.has_answers:
        controls.button(
            "Start again", edit, Draft.guessed_again, {}, help="Forget your answers and corrections."
        )
    controls.button("Cancel", setattr, workspace, "draft", None, help="Go back to the analysis in hand.")
