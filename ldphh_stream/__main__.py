"""`python -m ldphh_stream` is the `ldphh` command."""

from ldphh_stream.cli import main

main()
