"""The charts and tables of each topic, shared by the pages and the reports."""
