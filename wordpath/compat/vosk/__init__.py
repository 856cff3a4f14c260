"""Vosk's Python API. A program that imports this module in place of `vosk` runs on wordpath."""

import logging

from wordpath.compat.vosk.model import (
    BatchModel,
    BatchRecognizer,
    Model,
    Processor,
    SpkModel,
    list_languages,
    list_models,
)
from wordpath.compat.vosk.recognizer import EndpointerMode, KaldiRecognizer

__all__ = [
    "BatchModel",
    "BatchRecognizer",
    "EndpointerMode",
    "GpuInit",
    "GpuThreadInit",
    "KaldiRecognizer",
    "Model",
    "Processor",
    "SetLogLevel",
    "SpkModel",
    "list_languages",
    "list_models",
]


def SetLogLevel(level: int) -> None:
    """Set the level of the logger `wordpath`. Below 0, it leaves out the notes on slow steps."""
    logging.getLogger("wordpath").setLevel(logging.WARNING if level < 0 else logging.INFO)


def GpuInit() -> None:
    """Do nothing, as in Vosk's builds for the CPU."""


def GpuThreadInit() -> None:
    """Do nothing, as in Vosk's builds for the CPU."""
