"""Takes the README's picture of the captions page. It needs the tests' set-up and Chromium.

The browser's microphone is the demo clip, and the picture is taken while it plays a second time.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import expect, sync_playwright

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from helpers import DEMO, FIXTURES, read_audio, serving, silence, write_audio

with tempfile.TemporaryDirectory() as folder, serving() as (_, address), sync_playwright() as tool:
    clips = [DEMO, FIXTURES / "set-a-timer.flac", DEMO]
    audio = np.concatenate([part for clip in clips for part in (silence(2), read_audio(clip))])
    flags = [
        "--use-fake-ui-for-media-stream",
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={write_audio(Path(folder, 'in.wav'), audio, 48000)}",
        *(f"--disable-{x}" for x in ("background-networking", "component-update", "sync", "quic")),
    ]
    browser = tool.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
    page = browser.new_page(viewport={"width": 1100, "height": 480})
    page.goto(f"http://{address}/")
    page.get_by_role("button", name="Start listening").click()
    expect(page.locator("#finals")).to_contain_text("minutes", timeout=60_000)
    expect(page.locator("#partial")).to_contain_text("becomes", timeout=60_000)
    page.screenshot(path=Path(__file__).with_name("captions.png"))
