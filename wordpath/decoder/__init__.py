"""The search that turns scores into words. Only `wordpath.Decoder` is public."""
