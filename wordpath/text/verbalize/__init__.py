"""Verbalization of written English: the spoken forms of numbers, signs and abbreviations."""
