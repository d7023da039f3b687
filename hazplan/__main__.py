"""`python -m hazplan`."""

from hazplan._cli.main import main

raise SystemExit(main())
