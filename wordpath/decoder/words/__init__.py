"""Reading words, with their times and confidences, off a path of the search."""
