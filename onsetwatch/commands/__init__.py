"""The subcommands that the library itself provides."""

COMMANDS = {
    "detect": ("onsetwatch.commands.detect", "find seizures in recordings"),
    "download": ("onsetwatch.commands.download", "fetch CHB-MIT or Siena patients from PhysioNet"),
    "info": ("onsetwatch.commands.info", "show what is read from a recording"),
}
