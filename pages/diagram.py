"""What are the states and arrows, and what does each cost and count for?"""

from npvcore._dashboard import controls, diagram_editor, shell, show
from npvcore._dashboard.price_tables import price_tables

workspace = shell.open_page(
    "Diagram", "What are the states and arrows, and what does each cost and count for?"
)

diagram_editor.canvas(workspace)
diagram_editor.starting_points(workspace)
if (
    controls.tabs("diagram tab", ["Prices and utilities", "States and arrows as tables"])
    == "Prices and utilities"
):
    show.caption(workspace.settings.report.data_note)
    price_tables(workspace)
else:
    diagram_editor.tables(workspace)
