"""Two ways back after a restart: the settings in the browser's tab, and by consent a copy on the server's
disk.
"""

import hashlib
import json
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from npvcore._analysis.projects import project
from npvcore._analysis.projects.opening import open_demo
from npvcore._dashboard.state import opening
from npvcore._dashboard.state.history import Work
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File
from npvcore._errors import InputError, counted
from npvcore._settings.parsing import changed, from_toml, to_toml

DAYS_KEPT = 30


def note_for_browser(workspace: Workspace) -> str:
    """The settings, without the patients' ids that are among them."""
    settings = project.with_file_names(workspace.settings, workspace.study)
    text = to_toml(changed(settings, data={"exclude": []}) if settings.data.exclude else settings)
    return json.dumps({"demo": workspace.demo, "settings": text, "excluded": len(settings.data.exclude)})


def from_note(workspace: Workspace, note: str) -> None:
    """The work on a demo comes back whole, and other work awaits its files."""
    kept = json.loads(note)
    if kept["demo"]:
        opening.adopt(
            workspace, open_demo(kept["demo"])[0], from_toml(kept["settings"].encode()), kept["demo"]
        )
    else:
        opening.open_project(workspace, File("analysis.toml", kept["settings"].encode()))
    workspace.loss = workspace.saved = None
    if kept["excluded"]:
        workspace.view["excluded"] = counted(int(kept["excluded"]), "patient")


def folder() -> Path | None:
    """None where copies are turned off."""
    name = os.environ.get("NPVCORE_RECOVERY_FOLDER", "~/.npvcore/recovery")
    return None if name.lower() in ("", "off") else Path(name).expanduser()


class Copy:
    """One visitor's. It exists only between their consent and its withdrawal."""

    def __init__(self, token: str) -> None:
        root = folder()
        self._folder = root and root / hashlib.sha256(token.encode()).hexdigest()
        self._written: Work | None = None

    @property
    def is_kept(self) -> bool:
        return self._folder is not None and self._folder.is_dir()

    def consent(self, is_given: bool) -> None:
        assert self._folder is not None
        self._written = None
        if not is_given:
            shutil.rmtree(self._folder, ignore_errors=True)
            return
        try:
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise _unwritable(error) from None

    def write(self, workspace: Workspace) -> None:
        """The files only when they have changed. A demo does not replace the analyst's own work."""
        work, last = workspace.work, self._written
        if (
            not work.is_own_work
            or (last and (last.study, last.settings) == (work.study, work.settings))
            or not self.is_kept
        ):
            return
        assert self._folder is not None
        members = {"analysis.toml": to_toml(project.with_file_names(work.settings, work.study)).encode()}
        tables = [project.named_tables(version.settings) for version in (work, last or work)]
        try:
            if last is None or last.study is not work.study or tables[0] != tables[1]:
                (self._folder / "analysis.toml").unlink(missing_ok=True)
                members = {"work.npvcore": project.pack(work.settings, work.study, True)} | members
            for name, content in members.items():
                (self._folder / "new").write_bytes(content)
                (self._folder / "new").replace(self._folder / name)
        except OSError as error:
            raise _unwritable(error) from None
        self._written = work

    def read(self) -> Workspace | None:
        if self._folder is None or not (self._folder / "work.npvcore").exists():
            return None
        with suppress(InputError):
            opened, workspace = project.unpack(File.at(self._folder / "work.npvcore")), Workspace()
            latest = self._folder / "analysis.toml"
            opening.adopt(
                workspace,
                opened.study,
                from_toml(latest.read_bytes()) if latest.exists() else opened.settings,
            )
            return workspace
        return None


def remove_old_copies() -> None:
    with suppress(OSError):
        root = folder()
        for path in root.glob("[0-9a-f]" * 64) if root else ():
            if time.time() - path.stat().st_mtime > DAYS_KEPT * 86400:
                shutil.rmtree(path)


def _unwritable(error: OSError) -> InputError:
    return InputError(f"The copy cannot be written to the disk: {error.strerror}. Save the project instead.")
