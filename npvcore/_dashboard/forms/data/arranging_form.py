"""Whether a tree stands in front of the model, and whether a model stands behind the tree."""

from functools import partial

import streamlit as st

from npvcore._dashboard.frame import shell
from npvcore._dashboard.state import arranging, opening
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls


def in_front(workspace: Workspace) -> None:
    """Among the buttons of the model in use."""
    if workspace.settings.tree:
        shell.link("tree", "Change the tree")
        controls.button("Remove the tree", arranging.remove_tree, workspace)
        controls.button("Keep the tree alone", arranging.remove_model, workspace)
    elif workspace.analysis:
        text = "For a test, a screening or an operation, which decides where patients enter the model."
        controls.button("Put a decision tree in front", arranging.put_tree_in_front, workspace, help=text)


def alone(workspace: Workspace) -> None:
    st.subheader("In use: a decision tree", anchor=False)
    st.caption("Its ends can lead into a model of what follows over the years.")
    with st.container(horizontal=True):
        shell.link("tree", "Change the tree")
        controls.button("Put a Markov model behind it", arranging.put_markov_behind, workspace)
        with st.popover("Put patients' records behind it"):
            controls.uploader("The patients' histories", partial(opening.upload, workspace, keeps_tree=True))
