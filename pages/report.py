"""What do I take away?"""

import streamlit as st

from npvcore._dashboard.forms.data import data_sources
from npvcore._dashboard.forms.share import takeaways
from npvcore._dashboard.frame import shell
from npvcore._dashboard.widgets import controls

workspace = shell.open_page("Report", "What do I take away?")
tab = controls.tabs("report tab", ["Reports", "Save and open", "Repeat it in code"])
analysis = workspace.analysis

if tab == "Save and open":
    left, right = st.columns(2, gap="large")
    with left:
        takeaways.save_project(workspace)
    with right:
        data_sources.open_project(workspace)
        if workspace.awaited:
            st.info("This project was saved without its data.")
            shell.link("data", "Upload them on the Data page")
elif workspace.waiting:
    st.stop()
elif workspace.unfinished:
    st.info("The tree is not finished, so there is nothing to report. It can still be saved.")
    shell.link("tree", "Go to the tree")
elif analysis is None:
    st.info(
        "There are no data yet, so there is nothing to report. The diagram and prices can still be saved."
    )
elif tab == "Reports":
    shell.about_results(workspace, analysis)
    shell.warnings(workspace, analysis)
    takeaways.reports(workspace, analysis)
else:
    takeaways.code(workspace, analysis)
