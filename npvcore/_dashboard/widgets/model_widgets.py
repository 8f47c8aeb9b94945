"""Widgets for the keys of [model]."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls
from npvcore._estimation.regression.models import covariates_of
from npvcore._settings.parsing import changed
from npvcore._settings.schema import Settings


class ModelWidgets:
    def __init__(self, workspace: Workspace, analysis: Analysis) -> None:
        self._workspace, self._analysis, self._model = workspace, analysis, workspace.settings.model
        cohort, model = analysis.records.cohort, self._model
        unused = [c for c in cohort.histories.cells.table.columns if c not in cohort.account.used_columns]
        named = [*covariates_of(model), *model.categorical, *model.balance, model.weights, model.cluster]
        named += cohort.account.baseline_columns
        self.columns = list(dict.fromkeys([*unused, *filter(None, named)]))

    def _one(self, label: str, key: str, names: dict[Any, str], text: str) -> None:
        controls.bound(
            st.radio,
            label,
            getattr(self._model, key),
            partial(self._set, key),
            horizontal=True,
            help=text,
            options=names,
        )

    def _several(self, label: str, key: str, options: Sequence[str], text: str) -> None:
        controls.bound(
            st.multiselect,
            label,
            list(getattr(self._model, key)),
            partial(self._set, key),
            options=options,
            help=text,
            placeholder="None",
        )

    def _set(self, key: str, value: Any) -> None:
        self._change(**{key: value})

    def _change(self, **keys: Any) -> None:
        """Apply a change, and drop what referred to a removed covariate."""
        settings = self._workspace.settings
        keys |= {"time_interactions": False} if keys.get("time_terms") == 0 else {}
        asked = changed(settings, model=keys)
        model = asked.model
        used = covariates_of(model)
        tidy = {
            "shared": [name for name in model.shared if name in model.of_hazards],
            "curved": [name for name in model.curved if name in (*used, *model.balance)],
            "profile": {name: value for name, value in model.profile.items() if name in used},
            "profiles": {
                name: profile for name, profile in model.profiles.items() if set(profile) <= set(used)
            },
        }
        self._apply(changed(settings, model=keys | tidy), asked)

    def _apply(self, settings: Settings, asked: Settings) -> None:
        self._workspace.apply(settings, asked)
