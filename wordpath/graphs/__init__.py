"""The offline stage, and the stored Graph that it makes. Private: use `wordpath graph`."""
