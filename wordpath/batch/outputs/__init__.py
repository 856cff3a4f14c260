"""Writing a batch's results, and tracking which of them are up to date."""
