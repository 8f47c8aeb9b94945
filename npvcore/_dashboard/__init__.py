"""Streamlit widgets and session state. Nothing else in the package imports Streamlit."""
