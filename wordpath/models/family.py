"""The stored model."""

from wordpath.base.store import StoredFormat

MODEL_FORMAT = StoredFormat("model", 3, "wordpath model import")
