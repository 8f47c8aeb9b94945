"""Project files: a zip archive of the analysis file and, if wanted, the data. Nothing in one is run."""

import hashlib
import io
import json
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import PureWindowsPath

from npvcore._analysis.study import Study
from npvcore._data.eq5d.value_sets import names_a_file
from npvcore._data.files.file import File, open_archive
from npvcore._data.life_tables.table import built_in_name
from npvcore._errors import InputError
from npvcore._settings.parsing import changed, from_toml, to_toml
from npvcore._settings.schema import Settings

PROJECT_FORMAT = 1
EXTENSION = "npvcore"
_ROLES = ("file", "ledger", "scores")


@dataclass(frozen=True)
class Project:
    settings: Settings
    study: Study | None
    fingerprints: dict[str, str]
    """The SHA-256 of each file that the analysis was saved with."""
    own_tables: dict[str, File] = field(default_factory=dict)
    """Life tables and value sets hold no patient's data, so they are saved with every project."""

    def differs_from(self, study: Study) -> bool:
        return bool(self.fingerprints) and self.fingerprints != _fingerprints(study)


def with_file_names(settings: Settings, study: Study | None) -> Settings:
    """Settings that name the study's files, as they would stand beside the analysis file."""
    if study is None:
        return settings
    files = _files(study)
    return changed(
        settings, data={role: base_name(files[role].name) if role in files else None for role in _ROLES}
    )


def base_name(name: str) -> str:
    return PureWindowsPath(name).name


def named_value_sets(settings: Settings) -> list[str]:
    """The files that the analysis or any scenario names as one."""
    names = [(scenario.valuation or {}).get("value_set") for scenario in settings.scenarios.values()]
    return [name for name in (settings.valuation.value_set, *names) if names_a_file(name)]


def named_tables(settings: Settings) -> list[str]:
    """The files of life tables and value sets that the analysis or any scenario names."""
    names = [*named_value_sets(settings), *settings.population.life_tables]
    for scenario in settings.scenarios.values():
        named = (scenario.population or {}).get("life_table")
        names += [name for name in (named if isinstance(named, list) else [named]) if isinstance(name, str)]
    return [name for name in dict.fromkeys(names) if built_in_name(name) is None]


def pack(settings: Settings, study: Study | None, include_data: bool) -> bytes:
    files = _files(study) if study else {}
    manifest: dict[str, object] = {
        "npvcore_project": PROJECT_FORMAT,
        "sha256": _fingerprints(study) if study else {},
    }
    at_hand = study.own_tables if study else {}
    tables = {name: at_hand[name] for name in named_tables(settings) if name in at_hand}
    if tables:
        manifest["life_tables"] = list(tables)  # The format has one name for both kinds.
    members = {
        "project.json": json.dumps(manifest, indent=2).encode(),
        "analysis.toml": to_toml(with_file_names(settings, study)).encode(),
        **({f"data/{role}": file.content for role, file in files.items()} if include_data else {}),
        **{f"life_tables/{number}": file.content for number, file in enumerate(tables.values())},
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=3)
    return buffer.getvalue()


def unpack(file: File) -> Project:
    """Read a project or a plain analysis file from memory. No name inside it is ever opened as a path."""
    if not file.content.startswith(b"PK") and file.extension != EXTENSION:
        settings = from_toml(file.content)
        return Project(settings, Study.without_records() if _is_typed(settings) else None, {})
    try:
        archive = open_archive(file)
        manifest = json.loads(archive.read("project.json"))
        if manifest["npvcore_project"] > PROJECT_FORMAT:
            raise InputError(
                f"{file.name} was saved by a newer version of npvcore (project format "
                f"{manifest['npvcore_project']}; this version reads {PROJECT_FORMAT}). Upgrade npvcore to "
                "open it."
            )
        settings, fingerprints = from_toml(archive.read("analysis.toml")), dict(manifest["sha256"])
        files = {
            role: File(base_name(getattr(settings.data, role)), archive.read(f"data/{role}"))
            for role in _ROLES
            if "data/file" in archive.namelist() and getattr(settings.data, role)
        }
        tables = {
            name: File(base_name(name), archive.read(f"life_tables/{number}"))
            for number, name in enumerate(manifest.get("life_tables", ()))
        }
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ):
        raise _damaged(file) from None
    study = (
        Study(files["file"], files.get("ledger"), files.get("scores"), own_tables=tables) if files else None
    )
    if _is_typed(settings):
        study = Study.without_records(tables)
    project = Project(settings, study, fingerprints, tables)
    if project.study and project.differs_from(project.study):
        raise _damaged(file)
    return project


def _is_typed(settings: Settings) -> bool:
    """A Markov model that has no arrow yet is only a drawing."""
    has_arrows = settings.cohort and (settings.cohort.transitions or settings.diagram.transitions)
    return bool(has_arrows if settings.cohort else settings.tree) and not settings.data.file


def _damaged(file: File) -> InputError:
    return InputError(
        f"{file.name} is damaged, or is not an npvcore project or analysis file. Choose another copy, or "
        "save it again from the Report page."
    )


def _files(study: Study) -> dict[str, File]:
    return {
        role: file
        for role, file in zip(_ROLES, (study.data, study.ledger, study.scores), strict=True)
        if file and study.has_patients
    }


def _fingerprints(study: Study) -> dict[str, str]:
    return {role: hashlib.sha256(file.content).hexdigest() for role, file in _files(study).items()}
