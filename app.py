"""The dashboard. Start it with the ``npvcore`` command."""

from npvcore._dashboard.shell import run_app

run_app()
