from functools import cache

import pytest
from streamlit.components.v2 import manifest_scanner

from npvcore._dashboard.state import session
from npvcore._dashboard.widgets import grid


@pytest.fixture(scope="session", autouse=True)
def components_are_looked_for_once():
    """Each AppTest would read the metadata of every installed package, which takes longer than a page."""
    with pytest.MonkeyPatch.context() as patch:
        once = cache(manifest_scanner.scan_component_manifests)
        patch.setattr(manifest_scanner, "scan_component_manifests", once)
        yield


@pytest.fixture
def type_in(monkeypatch):
    """Draws a form, and hands its grid the edits that a browser would send."""

    def type_in(workspace, draw, edited=None, added=(), deleted=()):
        def edit(key, rows, columns, save, *derived, **options):
            rows = grid._as_typed(rows, columns)
            edits = {"edited_rows": edited or {}, "added_rows": added, "deleted_rows": deleted}
            save(dict(enumerate(rows)), grid._with_edits(rows, columns, edits))

        monkeypatch.setattr(grid, "edit", edit)
        monkeypatch.setattr(session, "current", lambda: workspace)
        draw()

    return type_in
