"""`python -m lveg`."""

from lveg.cli import main

raise SystemExit(main())
