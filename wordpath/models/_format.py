"""The stored model."""

from wordpath._store import StoredFormat

MODEL_FORMAT = StoredFormat("model", 2, "wordpath model import")
