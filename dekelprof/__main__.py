"""``python -m dekelprof``."""

from .cli import main

raise SystemExit(main())
