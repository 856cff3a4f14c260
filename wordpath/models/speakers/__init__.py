"""Speaker models, which turn a second or two of speech into a vector that stands for the voice."""
