"""`python -m keptword` is the `keptword` command."""

from keptword.cli.main import main

main()
