"""What are the states and arrows?"""

import streamlit as st

from npvcore._dashboard.forms.diagram import diagram_editor
from npvcore._dashboard.frame import shell
from npvcore._dashboard.widgets import controls

workspace = shell.open_page("Diagram", "What are the states and arrows?")

diagram_editor.canvas(workspace)
diagram_editor.starting_points(workspace)
if controls.view(st.toggle, "States and arrows as tables", "diagram tables", False):
    diagram_editor.tables(workspace)
shell.link("prices", "Next: prices and utilities")
