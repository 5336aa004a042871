"""The subcommands that work on a whole server."""
