"""The subcommands that the library itself provides."""
