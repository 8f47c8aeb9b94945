"""Opening an analysis from disk: the analyst's own, or a demo. The dashboard opens only demos this way."""

import importlib.util
from functools import cache
from pathlib import Path

import pandas as pd

from npvcore._analysis.projects.project import base_name, named_tables, unpack
from npvcore._analysis.study import Study
from npvcore._data.files.file import File
from npvcore._errors import InputError, unknown_name
from npvcore._settings.schema import Settings
from npvcore._site_folder import site_folder

DEMOS = {
    "breast-cancer": "Breast cancer trial (real histories)",
    "breast-cancer-lifetime": "Breast cancer trial, over a lifetime (real histories)",
    "three-arm-trial": "Three-arm cancer trial (simulated)",
    "drug-appraisal": "Appraisal of a drug, with a budget (simulated)",
    "heart-failure": "Heart failure, seen at visits (simulated)",
    "kidney-model": "Kidney disease, a Markov model (invented)",
    "aneurysm-screening": "Screening for aneurysms, a decision tree (invented)",
    "hospital-stay": "Hospital stay in days (simulated)",
    "disability-insurance": "Disability insurance (simulated)",
}
_BREAST_CANCER = "lifelines:lymph_node"


def open_path(path: Path) -> tuple[Study, Settings]:
    """An analysis file or a project. A project saved without its data needs them beside it."""
    project = unpack(File.at(path))
    data = project.settings.data

    def beside(name: str) -> File:
        if name == _BREAST_CANCER:
            return _breast_cancer()
        return File.at(path.parent / (base_name(name) if project.fingerprints else name))

    if project.study and project.study.has_patients:
        return project.study, project.settings
    if data.file:
        study = Study(
            beside(data.file), *(beside(name) if name else None for name in (data.ledger, data.scores))
        )
    elif project.study:
        study = project.study
    else:
        raise InputError(
            f'{path.name} names no data. Add file = "your file" under [data], a Markov model under '
            "[cohort], or a decision tree under [tree]."
        )
    lacking = [name for name in named_tables(project.settings) if name not in project.own_tables]
    study = study.with_own_tables(project.own_tables | {name: beside(name) for name in lacking})
    if project.differs_from(study):
        raise InputError(
            f"The data beside {path.name} are not those that it was saved with, so it would not give the "
            "same numbers. Put back the original files, or open it in the dashboard and upload the new ones."
        )
    return study, project.settings


def open_demo(name: str) -> tuple[Study, Settings]:
    if name not in DEMOS:
        raise unknown_name("demo", name, list(DEMOS), "the demos")
    return open_path(site_folder() / "demo_data" / f"{name}.toml")


@cache
def _breast_cancer() -> File:
    """Read from lifelines' folder, since importing it would take longer than the analysis."""
    package = importlib.util.find_spec("lifelines")
    assert package is not None and package.origin is not None
    trial = pd.read_csv(Path(package.origin).parent / "datasets" / "lymph_node.csv")
    trial["hormone"] = trial["hormone"].map({1: "No hormones", 2: "Hormone therapy"})
    trial["menopause"] = trial["menopause"].map({1: "before", 2: "after"})
    trial = trial.drop(columns=["diagdateb", "recdate", "deathdate"])
    return File("breast-cancer.csv", trial.to_csv(index=False, lineterminator="\n").encode())
