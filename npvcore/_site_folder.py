"""Where the dashboard's scripts and the demos are."""

from pathlib import Path


def site_folder() -> Path:
    """The checkout if the package runs from one, since an editable install also holds a stale copy."""
    package = Path(__file__).resolve().parent
    in_checkout = all((package.parent / name).exists() for name in ("app.py", "demo_data", "pyproject.toml"))
    return package.parent if in_checkout else package / "_site"
