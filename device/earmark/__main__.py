"""Lets `python -m earmark` stand in for the command."""

import sys

from earmark.cli.main import main

sys.exit(main())
