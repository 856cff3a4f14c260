"""Audio to results as it arrives: utterances, their finals and their partials."""
