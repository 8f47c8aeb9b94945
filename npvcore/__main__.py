"""``python -m npvcore`` is the ``npvcore`` command."""

from npvcore._cli import main

raise SystemExit(main())
