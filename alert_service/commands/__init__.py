"""The subcommands of the alert service."""
