"""The `earmark` command, one module a subcommand."""
