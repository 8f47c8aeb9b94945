"""The dashboard. Start it with the ``npvcore`` command, or with ``streamlit run app.py``.

The server imports this file once, and then runs it as a script for each view of a page.
"""

import streamlit as st

if __name__ == "__main__":
    from npvcore._dashboard.frame.shell import run_app

    run_app()
else:
    from npvcore._dashboard import server

    server.keep_data_private()
    app = st.App(__file__, routes=server.routes())
