"""The sample clip that is installed with wordpath, and what it says."""

from pathlib import Path

DEMO = Path(__file__).parents[1] / "cli" / "demo.flac"
DEMO_TEXT = "welcome this short recording shows how speech becomes text on your own computer"
