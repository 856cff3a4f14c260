"""The commands of `wordpath`, with a module for each command or group of commands."""
