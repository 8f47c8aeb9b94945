"""How long the server works when a slider moves, on each view of each page of results."""

import logging
import statistics
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from unittest.mock import patch

from streamlit.testing.v1 import AppTest

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.review import Review
from npvcore._analysis.verdict import verdict
from npvcore._dashboard.frame import shell
from npvcore._dashboard.state.workspace import Workspace
from npvcore._settings.schema import Valuation

_PAGES = ("overview", "lifetime", "probabilities", "costs", "cost_effectiveness")
_TRANSITIONS = 6


def next_slider(valuation: Valuation, number: int) -> dict[str, object]:
    if number % 2:
        return {"discount_rate": valuation.discount_rate + 1e-4}
    return {"horizon": 0.999 * (valuation.horizon or 1)}


def slider_seconds(
    workspace: Workspace,
    pages: Sequence[str] = _PAGES,
    change_of: Callable[[Valuation, int], dict[str, object]] = next_slider,
) -> dict[str, float]:
    """For each view, the median time to apply a value that is new, and to draw the whole page.

    The checks and the verdict's other trials are left out, since they run once the page is drawn.
    """
    logging.disable(logging.WARNING)
    run_app, spent, checking = shell.run_app, list[float](), list[float]()

    def left_out(owner: object, name: str) -> AbstractContextManager[object]:
        work = getattr(owner, name)

        def clocked(analysis: Analysis) -> object:
            start = time.perf_counter()
            found = work(analysis)
            checking.append(time.perf_counter() - start)
            return found

        return patch.object(owner, name, clocked)

    def timed() -> None:
        start = time.perf_counter()
        try:
            run_app()
        finally:  # A page may stop early.
            spent.append(time.perf_counter() - start)

    def transition(number: int) -> float:
        change = change_of(workspace.settings.valuation, number)
        start = time.perf_counter()
        workspace.change(valuation=change)
        applied = time.perf_counter() - start
        spent.clear()
        checking.clear()
        app.run()
        assert not app.error and not app.exception
        return applied + spent.pop() - sum(checking)

    app = AppTest.from_file(Path(__file__).parents[1] / "app.py", default_timeout=300)
    app.session_state["workspace"], app.session_state["token"] = workspace, "benchmark"
    seconds = {}
    with patch.object(shell, "run_app", timed), left_out(Review, "of"), left_out(verdict, "what_ifs"):
        app.run()
        for page in pages:
            app.switch_page(f"pages/{page}.py").run()
            for view in app.segmented_control[0].options if app.segmented_control else [""]:
                if view:
                    app.segmented_control[0].set_value(view).run()
                seconds[f"{page} {view}".strip()] = statistics.median(map(transition, range(_TRANSITIONS)))
    return seconds
