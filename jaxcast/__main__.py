"""`python -m jaxcast` is the `jaxcast` command."""

from jaxcast.cli.main import main

raise SystemExit(main())
