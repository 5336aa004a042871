"""The subcommands of the edge agent."""
