"""`python -m abpmct_service` is the `abpmct` command."""

from abpmct_service.cli import main

main()
