"""The commands of `wordpath`, one in each file."""
