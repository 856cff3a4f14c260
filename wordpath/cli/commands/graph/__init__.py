"""The subcommands of `wordpath graph`."""
