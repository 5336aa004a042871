"""The subcommands of the tuning service."""
