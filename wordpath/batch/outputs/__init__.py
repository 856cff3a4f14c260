"""Writing a batch's results, and knowing which of them are up to date."""
