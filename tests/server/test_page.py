"""The captions page in Chromium, with a file as the microphone."""

import re
import shutil
from contextlib import contextmanager

import av
import numpy as np
import pytest
from helpers import DEMO, dialogue, needs, random_words, serving, silence, spoken_by, write_audio
from playwright.sync_api import expect, sync_playwright

from wordpath.output.cues import cues

pytestmark = needs("chromium")
expect.set_options(timeout=60_000)

DROP = """([name, bytes]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
    document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


@contextmanager
def chromium(audio, folder):
    """A browser whose microphone repeats this audio."""
    microphone = write_audio(folder / "microphone.wav", audio, 48000)
    flags = [
        "--use-fake-ui-for-media-stream",
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={microphone}",
        *(f"--disable-{x}" for x in ("background-networking", "component-update", "sync", "quic")),
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


@pytest.fixture(scope="module")
def site(recognizer, speech, tmp_path_factory):
    audio, folder = (
        np.concatenate([silence(1), speech, silence(3)]),
        tmp_path_factory.mktemp("page"),
    )
    with serving("--api-key", "k") as (_, address), chromium(audio, folder) as browser:
        yield browser, address


@pytest.fixture
def page(site):
    browser, address = site
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda x: address in x.url or faults.append(x.url))
    page.goto(f"http://{address}/")
    page.get_by_label("API key").fill("k")
    yield page
    page.close()
    assert faults == []


def test_live_captions_settle_and_take_hotwords(page):
    page.get_by_label("Hotwords").fill("<b>PC</b> = computer")
    page.get_by_role("button", name="Start listening").click()
    expect(page.locator("#partial .unsettled").first).to_be_visible()
    expect(page.locator("#finals")).to_contain_text("<b>PC</b>.")  # as text, and not as markup
    page.get_by_role("button", name="Stop").click()
    expect(page.get_by_role("status")).to_have_text("Stopped.")
    expect(page.locator("#partial")).to_be_empty()


def test_a_dropped_file_has_words_to_click_and_subtitles_to_save(page, recognizer, tmp_path):
    page.evaluate(DROP, ["talk.flac", list(DEMO.read_bytes())])
    expect(page.locator("#finals")).to_have_text(
        written := recognizer.transcribe(DEMO, written=True).text
    )
    page.evaluate("document.getElementById('player').playbackRate = 0.1")
    page.get_by_text("becomes").click()
    start = recognizer.transcribe(DEMO).words[7].start
    position = page.evaluate("document.getElementById('player').currentTime")
    assert position == pytest.approx(start, abs=0.3)
    for name in ("SRT", "VTT"):
        with page.expect_download() as saved:
            page.get_by_role("button", name=name).click()
        assert saved.value.suggested_filename == f"talk.{name.lower()}"
        with av.open(str(saved.value.path())) as file:
            texts = [bytes(cue).decode() for cue in file.demux() if cue.size]
        assert " ".join(texts).split() == written.split()


def test_faults_are_shown(page):
    page.evaluate(DROP, ["notes.txt", [65] * 100])
    expect(page.get_by_role("status")).to_contain_text("not audio")
    page.get_by_label("API key").fill("wrong")
    page.get_by_role("button", name="Start listening").click()
    expect(page.get_by_role("status")).to_contain_text("API key")


def saved_text(page, button):
    with page.expect_download() as saved:
        page.get_by_role("button", name=button, exact=True).click()
    return saved.value.path().read_text("utf-8")


def test_speakers_can_be_named_and_the_downloads_have_their_names(page, data, tmp_path):
    page.get_by_label("Tell speakers apart").check()
    page.locator("#file").set_input_files(write_audio(tmp_path / "a.wav", dialogue(data).mixed))
    expect(page.locator(".speaker")).to_have_text(["Speaker 1", "Speaker 2"] * 2)
    page.get_by_label("Name of speaker 2").fill("<i>Ann")
    expect(page.locator(".speaker")).to_have_text(["Speaker 1", "<i>Ann"] * 2)
    names = re.findall(r"(?m)^\[00:00:\d\d\] (.*?): ", saved_text(page, "Text"))
    assert names == ["Speaker 1", "<i>Ann"] * 2
    assert set(re.findall(r"<v (.*?)>", saved_text(page, "VTT"))) == {"Speaker 1", "&lt;i&gt;Ann"}
    labels = re.findall(r"--> .*\n(.*?): ", saved_text(page, "SRT"))
    assert set(labels) == {"Speaker 1", "\u2039i\u203aAnn"}
    page.reload()
    expect(page.locator(".speaker")).to_have_text(["Speaker 1", "<i>Ann"] * 2)
    expect(page.get_by_label("Name of speaker 2")).to_have_value("<i>Ann")


def test_each_time_of_listening_has_speakers_of_its_own(page):
    page.get_by_label("Tell speakers apart").check()
    for names in (["Speaker 1"], ["Speaker 1", "Speaker 2"]):
        page.get_by_role("button", name="Start listening").click()
        expect(page.locator(".speaker")).to_have_text(names)
        page.get_by_role("button", name="Stop").click()
        expect(page.get_by_role("status")).to_have_text("Stopped.")


@pytest.mark.parametrize("labelled", [False, True])
def test_the_page_makes_the_same_cues_as_the_command(page, labelled):
    script = """async ([words, labelled]) => (await import("./cues.js"))
        .cues(words, labelled).map(({ start, end, text }) => [start, end, text])"""
    for seed in range(10):
        words = random_words(seed, more=("of", "New", "York", "25", "hundred", "and", "I"))
        words = spoken_by(words, seed) if labelled else words
        plain = [
            {"word": x.word, "start": x.start, "end": x.end}
            | ({"speaker": f"Speaker {x.speaker}"} if labelled else {})
            for x in words
        ]
        expected = [[x.start, x.end, x.text] for x in cues(words, labelled)]
        assert page.evaluate(script, [plain, labelled]) == expected
