"""Many recordings: finding them, working through them, and writing their results."""
