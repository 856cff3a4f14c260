"""The stored model."""

from wordpath._store import StoredFormat

MODEL_FORMAT = StoredFormat("model", 3, "wordpath model import")
