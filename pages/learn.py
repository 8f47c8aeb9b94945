"""Why is the plain average wrong?"""

from collections.abc import Callable

from npvcore._dashboard.forms.share import lessons
from npvcore._dashboard.frame import shell
from npvcore._dashboard.widgets import controls

shell.open_page(
    "Learn", "Short lessons on simulated patients and invented prices, where the exact answer is known."
)
parts: dict[str, Callable[[], None]] = {
    "1. Censoring": lessons.censoring,
    "2. Two streams": lessons.streams,
    "3. Discounting": lessons.discounting,
    "4. The plane": lessons.plane,
    "5. Confounding": lessons.confounding,
    "6. Crossing hazards": lessons.crossing,
    "7. Lifetime": lessons.lifetime,
    "8. Gaps": lessons.missed_scores,
    "9. Cycles": lessons.cycles,
}
parts[controls.tabs("learn tab", list(parts))]()
