"""The functions and the results object that ``npvcore`` exports."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.converting.conversion import Conversion
from npvcore._analysis.findings.unit_costs import on_revised_costs
from npvcore._analysis.projects import project
from npvcore._analysis.projects.opening import open_demo, open_path
from npvcore._analysis.results import curves
from npvcore._analysis.results.variants import KINDS, variants
from npvcore._analysis.study import Study
from npvcore._analysis.verdict.wording import summary
from npvcore._data.files.file import File, FrameFile
from npvcore._decision.frontier import frontier
from npvcore._errors import TYPED_AS, Finding, InputError, refusal, unknown_name
from npvcore._guessing.outcomes import outcomes
from npvcore._guessing.proposal import Proposal, propose
from npvcore._models.extrapolation.recommended import Recommendation
from npvcore._parameters.editing import with_new_prices
from npvcore._reporting import formats
from npvcore._reporting.named_tables import named_table, tidy_future_cost, tidy_probabilities
from npvcore._reporting.result_json import comparison_json, result_json
from npvcore._reporting.text_report import text_report
from npvcore._reporting.understanding import understanding
from npvcore._settings.cycle_length import on_another_cycle
from npvcore._settings.parameters import Definitions
from npvcore._settings.parsing import as_dict, changed, merged, parse, with_changes
from npvcore._settings.redefining import on_parted_draws, redefined
from npvcore._settings.schema import Settings, Valuation
from npvcore._settings.spelling import respelt
from npvcore._settings.tree_editing import with_tree
from npvcore._simulation.exact import exact_values
from npvcore._simulation.process import Process
from npvcore._valuation.schedule import FITTED_COST
from npvcore._words import name_key

PathLike = str | os.PathLike[str]
Progress = Callable[[int, int], None]
_LISTS = ("outside_arms", "correlations")


class Results:
    """What `analyse`, `run` and `demo` return. Printing it shows the main tables."""

    def __init__(self, study: Study, settings: Settings, progress: Progress | None = None) -> None:
        self._study = study
        self._as_typed = settings
        """The settings whose length of cycle its probabilities were typed for."""
        self._analysis: Analysis = study.analyse(settings, progress=progress)
        for kind in KINDS:
            for variant in variants(self._analysis, kind, wait=True, progress=progress):
                if isinstance(variant.outcome, InputError) and kind != "subgroups":
                    raise InputError(f'In the {kind[:-1]} "{variant.name}": {variant.outcome}')

    def __repr__(self) -> str:
        return text_report(self._analysis, getattr(sys.stdout, "encoding", None))

    @property
    def summary(self) -> str:
        """The verdict in plain words: the answer, how sure it is, and what would change it."""
        return summary(self._analysis)

    @property
    def warnings(self) -> list[str]:
        """What could make the figures wrong. Read these first."""
        return list(map(str, self._analysis.warnings))

    def to_dict(self) -> dict[str, Any]:
        """What ``npvcore run --json`` prints."""
        return result_json(self._analysis)

    def table(self, name: str) -> pd.DataFrame:
        """One table as numbers. docs/api.md lists the names."""
        return named_table(self._analysis, name)

    def probabilities(
        self, times: Sequence[float], *, from_state: str | None = None, from_time: float = 0.0
    ) -> pd.DataFrame:
        """P(s, t) for each arm, state and time in years; by default from each arm's own mix at time 0."""
        self._refuse_a_tree(from_state is not None)
        start = curves.start_at(self._analysis, from_state, from_time)
        return tidy_probabilities(
            self._analysis, np.array(parse({"output": {"times": list(times)}}).output.times), start
        )

    def future_cost(self, time: float = 0.0) -> pd.DataFrame:
        """The expected cost from each living state at a time up to the horizon, discounted to that time."""
        self._refuse_a_tree(True)
        return tidy_future_cost(self._analysis, time)

    def _refuse_a_tree(self, is_from_a_state: bool) -> None:
        if (tree := self._analysis.tree) and tree.is_alone:
            raise InputError('A tree alone has no states. For the chance of each path, use table("paths").')
        if tree and is_from_a_state:
            raise InputError(
                "The arms of a tree begin at its root, and have no other start. To follow the model's arms "
                "from a state, take the tree away with revised(tree=None)."
            )

    def revised(self, *, progress: Progress | None = None, **settings: Any) -> "Results":
        """The results with some settings replaced, given as to `analyse`. Only what changes is redone.

        ``unit_costs`` replace those of their items, and the others stay.
        """
        revised = self._with_doubts(Results(*self._revision(settings), progress), settings)
        if unconverted := list(on_another_cycle(self._as_typed, revised._as_typed)):
            revised._analysis.warnings += unconverted
            revised._as_typed = self._as_typed
        revised._analysis.warnings += on_parted_draws(self._analysis.settings, revised._analysis.settings)
        return revised

    def extrapolated(self, *, progress: Progress | None = None, **settings: Any) -> "Results":
        """As `revised`, for a lifetime, with the recommended setting for every key that is not given.

        ``table("choices")`` lists those with their reasons. The patients' age and sex come from columns that
        are named for them, or else must be given, as in ``population={"age": 65, "sex": 0.5}``.
        """
        if self._analysis.tree and self._analysis.tree.is_alone:
            raise InputError("A tree alone has no data to extrapolate. Lead its ends into a Markov model.")
        if not self._analysis.has_records:
            raise InputError(
                "A Markov model has no data to extrapolate. Give it a longer horizon with revised."
            )
        has_horizon = "horizon" in settings or "horizon" in settings.get("valuation", {})
        study, chosen = self._revision(settings if has_horizon else settings | {"horizon": None})
        given = [(name, key) for name, keys in settings.items() if isinstance(keys, Mapping) for key in keys]
        found = Recommendation.of(study.cohort(chosen), chosen, study.life_tables, given)
        return self._with_doubts(Results(study, found.settings, progress), settings)

    def as_cohort_model(self) -> "Results":
        """A fit to states seen at visits, as a Markov model whose parameters can be `revised`.

        Its first two warnings say how far the results moved, and what was not kept.
        """
        found = Conversion.of(self._analysis)
        model = Results(found.study, found.settings)
        said = [
            f"This model is made of a fit. {' '.join(found.changes)}",
            f"Not kept: {'; '.join(found.lost)}.",
        ]
        model._analysis.warnings[:0] = map(Finding, said)
        return model

    def _with_doubts(self, revised: "Results", settings: Mapping[str, Any]) -> "Results":
        if "unit_costs" in settings or "unit_costs" in settings.get("valuation", {}):
            revised._analysis.warnings += on_revised_costs(revised._analysis.model, self._analysis.settings)
        was, now = (
            {item.name for item in one._analysis.settings.valuation.schedule} for one in (self, revised)
        )
        if FITTED_COST in was - now:
            text = (
                f'The new schedule replaced the items named "{FITTED_COST}", so the costs that were fitted '
                "to the bills no longer count. To keep them, revise the fit before making a model of it."
            )
            revised._analysis.warnings.append(Finding(text))
        return revised

    def _revision(self, settings: Mapping[str, Any]) -> tuple[Study, Settings]:
        if {"file", "ledger", "scores"} & set(settings.get("data", {})):
            raise InputError("Revised results keep their data. Call npvcore.analyse for other files.")
        given = self._analysis.settings_as_given
        if settings.get("tree", {}) is None:
            given = with_tree(given, None, self._analysis.model_arms)
        chosen = _with(given, settings, is_revision=True)
        if new := {name_key(one.item) for one in chosen.valuation.unit_costs}:
            kept = [one for one in given.valuation.unit_costs if name_key(one.item) not in new]
            chosen = changed(chosen, valuation={"unit_costs": [*chosen.valuation.unit_costs, *kept]})
            chosen = with_new_prices(given, chosen)
        # Only what this call names is read from the disk, since the rest may come from a project.
        names = set(project.named_tables(chosen)) & set(_texts_in(settings))
        return _with_own_tables(self._study, names), chosen

    def write_report(self, path: PathLike, *, brief: bool = False, live: bool = False) -> None:
        """Write a report; the ending chooses ``.html``, ``.xlsx`` or ``.pptx``.

        ``brief`` gives at most ten slides, or two pages of HTML, for decision makers. ``live`` gives a
        workbook whose results are formulas on its inputs.
        """
        _write(Path(path), formats.render(self._analysis, Path(path).suffix.lower(), brief, live))

    def save(self, path: PathLike, *, include_data: bool = True) -> None:
        """Write a project file, which `run`, the command and the dashboard open."""
        _write(Path(path), project.pack(self._analysis.settings_as_given, self._study, include_data))


def analyse(
    histories: pd.DataFrame | PathLike | None = None,
    *,
    ledger: pd.DataFrame | PathLike | None = None,
    scores: pd.DataFrame | PathLike | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Results:
    """Analyse a table of histories, and optionally a ledger of bills and a table of scores.

    With no histories, ``cohort`` is a Markov cohort model. A ``tree`` stands alone, or in front of either.

    Each other keyword is a table of the analysis file as a dictionary, such as
    ``model={"method": "regression"}``. The keys of ``[valuation]``, and ``time_unit``, may be given directly.
    ``progress`` is told how many bootstrap replicates are done, of how many; an exception from it stops them.

    >>> stays = pd.DataFrame({"id": [1, 2], "from": "Alive", "to": "Dead", "start": 0, "stop": [1, 3]})
    >>> results = analyse(stays, time_unit="years", horizon=2, state_costs={"Alive": 100})
    >>> results.to_dict()["arms"]["All"]["npv"]["estimate"]
    150.0
    """
    chosen = _with(Settings(), settings)
    if chosen.data.file or chosen.data.ledger or chosen.data.scores:
        text = "Pass the histories, the ledger and the scores as arguments, rather than as keys of data."
        raise InputError(text)
    if histories is None:
        if ledger is not None or scores is not None:
            raise InputError("Bills and scores belong to patients. Pass their histories too.")
        return Results(
            _with_own_tables(Study.without_records(), project.named_tables(chosen)), chosen, progress
        )
    others = (
        None if source is None else _file(source, name)
        for source, name in ((ledger, "ledger"), (scores, "scores"))
    )
    study = Study(_file(histories, "histories"), *others)
    if ledger is None and chosen.data.ledger_sheet and study.sheets(study.data):
        study = study.with_ledger(study.data)
    return Results(_with_own_tables(study, project.named_tables(chosen)), chosen, progress)


class Guess:
    """What `guess` returns. Printing it shows the open question, or else what was understood."""

    def __init__(self, proposal: Proposal) -> None:
        self._proposal, self._question = proposal, proposal.guess.question

    def __repr__(self) -> str:
        if self.question:
            return "\n".join(
                [self.question, *(f"{place}. {text}" for place, text in enumerate(self.answers))]
            )
        assert self._proposal.cohort is not None
        said = understanding(self._proposal.cohort, self._proposal.settings)
        return "\n".join([*said, *(decision.text for decision in self._proposal.guess.decisions)])

    @property
    def question(self) -> str | None:
        """The next one that is open."""
        return self._question.text if self._question else None

    @cached_property
    def answers(self) -> list[str]:
        """To that question, each with what it gives."""
        if self._question is None:
            return []
        pairs = zip(self._question.remedies, outcomes(self._proposal.guess, self._question), strict=True)
        return [f"{answer.label} ({outcome})" for answer, outcome in pairs]

    @property
    def settings(self) -> dict[str, Any]:
        """For ``analyse(path, **settings)``. They have the first answer to any question that is open."""
        return {name: keys for name, keys in as_dict(self._proposal.settings).items() if name != "format"}


def guess(
    path: pd.DataFrame | PathLike, *, time_unit: str | None = None, answers: Sequence[int] = ()
) -> Guess:
    """How to read a file, as the Data page proposes it, after these answers to its questions in turn.

    An answer is a position in `Guess.answers`, from 0. A file that no answer makes readable is refused.

    >>> patients = pd.DataFrame({"days": [90, 400, 700], "status": [2, 1, 1]})
    >>> guess(patients).answers[0]
    '2 means "Dead" (1 death, median follow-up 1.1 years)'
    >>> guess(patients, answers=[0]).settings["data"]["events"]
    {'Dead': {'time': 'days', 'status': 'status', 'event': [2]}}
    """
    parse({"data": {"time_unit": time_unit}})
    proposal = propose(_file(path, "histories"), time_unit, answers)
    if proposal.guess.questions and not proposal.guess.question:
        raise refusal(*proposal.guess.questions)
    return Guess(proposal)


def run(path: PathLike, *, progress: Progress | None = None) -> Results:
    """Run an analysis file or a saved project."""
    return Results(*open_path(Path(path)), progress)


def demo(name: str = "breast-cancer") -> Results:
    """Run a demo. docs/api.md lists their names."""
    return Results(*open_demo(name))


def compare(arms: Mapping[str, tuple[float, float]]) -> dict[str, dict[str, Any]]:
    """The fully incremental comparison of arms given as (cost, effect), from the cheapest up.

    >>> compare({"A": (1000, 1.0), "B": (4000, 1.5)})["B"]
    {'status': 'frontier', 'comparator': 'A', 'icer': 6000.0}
    """
    try:
        costs, effects = values = np.array(list(arms.values()), dtype=float).T
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 2 or not np.isfinite(values).all():
        raise InputError("Give at least one arm, each with a finite cost and effect.")
    return comparison_json(frontier(costs, effects), list(arms))


def exact(
    process: Process,
    *,
    horizon: float,
    discount_rate: float = 0.0,
    effect_discount_rate: float | None = None,
    compounding: str = "continuous",
    x: float | None = None,
) -> dict[str, float]:
    """The true ``npv``, ``qaly`` and ``life_years`` of a process, at one ``x`` or averaged over it.

    >>> round(exact(Process(rates={("Alive", "Dead"): 0.5}), horizon=100)["life_years"], 9)
    2.0
    """
    keys = {
        "horizon": horizon,
        "discount_rate": discount_rate,
        "effect_discount_rate": effect_discount_rate,
        "compounding": compounding,
    }
    outcomes = exact_values(process, parse({"valuation": keys}).valuation, x)
    return dict(zip(("npv", "qaly", "life_years"), outcomes.tolist(), strict=True))


def _with(settings: Settings, keywords: Mapping[str, Any], is_revision: bool = False) -> Settings:
    sections: dict[str, dict[str, Any]] = {}
    whole: dict[str, Any] = {}
    for key, value in respelt(keywords).items():
        if key in Valuation.spelt() or key == "time_unit":
            sections.setdefault("data" if key == "time_unit" else "valuation", {})[key] = value
        elif key not in (tables := [name for name in Settings.model_fields if name != "format"]):
            known = [*(TYPED_AS.get(name, name) for name in tables), "time_unit", *Valuation.spelt()]
            raise unknown_name("argument", key, known, "the call")
        elif isinstance(value, Mapping) and key not in _LISTS:
            sections.setdefault(key, {}).update(value)
        elif key in _LISTS or (key in ("extrapolation", "tree") and value is None):
            whole[key] = value
        else:
            raise InputError(f"{key} must be a dictionary with the keys of [{key}] in the analysis file.")
    if is_revision and sections.keys() & Definitions.spelt():
        definitions = redefined(settings, sections | whole, {})
        whole.setdefault("correlations", definitions.pop("correlations"))
        sections |= {key: definitions[key] for key in ("parameters", "tables")}
    return parse(with_changes(merged(settings, sections), {(key,): value for key, value in whole.items()}))


def _with_own_tables(study: Study, names: Iterable[str]) -> Study:
    """A file on the disk replaces a different one of its name."""
    held = study.own_tables
    read = {name: File.at(Path(name)) for name in names if name not in held or Path(name).is_file()}
    new = {name: one for name, one in read.items() if name not in held or held[name].content != one.content}
    return study.with_own_tables(new) if new else study


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts_in(item)
    elif isinstance(value, str | os.PathLike):
        yield str(os.fspath(value)).strip()


def _file(source: pd.DataFrame | PathLike, name: str) -> File:
    return File.at(Path(source)) if isinstance(source, str | os.PathLike) else FrameFile(source, name)


def _write(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        text = f"Cannot write {path}: {error.strerror}. Check the folder, and close the file if it is open."
        raise InputError(text) from None
