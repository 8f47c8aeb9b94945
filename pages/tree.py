"""What can happen after each choice, how likely is it, and what does it cost and yield?"""

import streamlit as st

from npvcore._dashboard.forms.tree import tree_editor
from npvcore._dashboard.frame import shell
from npvcore._dashboard.widgets import naming, show
from npvcore._reporting.exhibits import decision, tree

workspace = shell.open_page("Decision tree", "What can happen after each choice?")

if workspace.settings.tree is None:
    st.info("This analysis has no decision tree. Start one on the Data page.")
    shell.link("data", "Go to the Data page")
    st.stop()
show.caption(workspace.settings.report.data_note)
tree_editor.canvas(workspace)
with st.container():
    if (analysis := workspace.analysis) and tree_editor.has_results(workspace):
        shell.warnings(workspace, analysis)
        show.exhibits(analysis, decision.incremental_table)
        if (folded := st.expander("Paths and branches", key="tree:paths", on_change="rerun")).open:
            with folded:
                show.exhibits(analysis, tree.paths_table, tree.branches_table)
naming.offer(workspace, "tree")
tree_editor.settings(workspace)
shell.link("overview", "Next: the answer")
