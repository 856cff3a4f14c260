"""The captions page keeps its text, whatever the user, the server and the browser do."""

import json
import re
import signal
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import DEMO, needs, serving, silence, write_audio
from playwright.sync_api import expect
from test_page import DROP, chromium, saved_text
from websockets.sync.client import connect

pytestmark = needs("chromium")

STREAMS = 6
CHEAP = "--refine", "off", "--max-streams", STREAMS, "--max-upload-mb", 1, "--api-key", "k"
DOWN = "The server cannot be reached. Check that it is running."
HUNG = "The server is not answering."
KEPT = " The unfinished words are kept."
LISTENING = "Listening\u2026"

KEEP_TRACKS = """{
    window.tracks = [];
    const open = navigator.mediaDevices?.getUserMedia.bind(navigator.mediaDevices);
    if (open) navigator.mediaDevices.getUserMedia = async (wanted) => {
        const media = await open(wanted);
        tracks.push(...media.getTracks());
        return media;
    };
}"""
FILL_STORAGE = """() => {
    for (let size = 1 << 23, i = 0; size; ) {
        try { localStorage.setItem(i++, "x".repeat(size)); } catch { size >>= 1; }
    }
}"""
DISABLE_STORAGE = """for (const name of ["localStorage", "sessionStorage"]) {
    Object.defineProperty(window, name, { get() { throw new DOMException("", "SecurityError"); } });
}"""


class Tab:
    """The page, with a user who answers its questions, and a record of its live replies."""

    def __init__(self, page):
        self.page, self.agrees, self.questions, self.replies = page, True, [], []
        self.status, self.finals = page.get_by_role("status"), page.locator("#finals")
        self.key, self.hotwords = page.get_by_label("API key"), page.get_by_label("Hotwords")
        self.note = page.locator("#hotwords-note")
        page.on("dialog", self._answer)
        page.on("websocket", lambda x: x.on("framereceived", lambda y: self.replies.append(y)))

    def _answer(self, dialog):
        self.questions.append(dialog.message or dialog.type)
        dialog.accept() if self.agrees else dialog.dismiss()

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def press(self, name):
        self.button(name).press("Enter")

    def choose(self, path):
        self.page.locator("#file").set_input_files(path)

    def transcribe(self, path):
        """Return the file's transcript."""
        self.choose(path)
        expect(self.status).to_have_text(re.compile(rf"{path.name}: \d+ words"))
        return self.finals.text_content()

    def speak(self):
        self.press("Start listening")
        expect(self.page.locator("#partial span").nth(2)).to_be_visible()

    def wait_until(self, is_done):
        deadline = time.monotonic() + 60
        while not is_done():
            assert time.monotonic() < deadline
            self.page.wait_for_timeout(20)

    def received(self):
        """Return the words of all finals, and of the last partial."""
        replies = list(map(json.loads, self.replies))
        finals = [word for reply in replies for word in reply.get("result", [])]
        return [x["word"] for x in finals + replies[-1].get("partial_result", [])]

    def shown(self):
        return self.finals.locator("span").all_text_contents()

    def microphones(self):
        return self.page.evaluate("tracks.map((track) => track.readyState)")


@pytest.fixture(scope="module")
def browser(speech, tmp_path_factory):
    """Its microphone never pauses, so there are always unfinished words."""
    loud = np.flatnonzero(np.abs(speech) > 0.05)
    with chromium(speech[loud[0] : loud[-1]], tmp_path_factory.mktemp("page")) as found:
        yield found


@pytest.fixture(scope="module")
def server(recognizer):
    with serving(*CHEAP) as (process, address):
        yield SimpleNamespace(process=process, address=address)


@pytest.fixture(scope="module")
def clips(speech, tmp_path_factory):
    folder, (head, tail) = tmp_path_factory.mktemp("clips"), np.array_split(speech, 2)
    sounds = {"head": head, "tail": tail, "quiet": silence(1), "huge": silence(40)}
    # Exact zeros in the middle of a word would be reported as damage.
    hiss = np.random.default_rng(0).normal(0, 1e-4, 32_000)
    sounds["paused"] = np.concatenate([head, hiss, tail])
    return SimpleNamespace(**{x: write_audio(folder / f"{x}.wav", sounds[x]) for x in sounds})


@pytest.fixture
def context(browser):
    context, faults = browser.new_context(), []
    context.add_init_script(KEEP_TRACKS)
    context.on("weberror", lambda fault: faults.append(fault.error))
    yield context
    context.close()
    assert faults == []


@pytest.fixture
def new_tab(context, server):
    def new_tab(address=server.address):
        tab = Tab(context.new_page())
        tab.page.goto(f"http://{address}/")
        tab.key.fill("k")
        return tab

    return new_tab


@pytest.fixture
def tab(new_tab):
    return new_tab()


@contextmanager
def suspended(server):
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


def test_a_file_that_gives_no_words_leaves_the_transcript(tab, clips):
    text = tab.transcribe(clips.head)
    tab.page.evaluate(DROP, ["notes.txt", [65] * 100])
    expect(tab.status).to_contain_text("not audio")
    for path, message in (clips.quiet, "no speech was found"), (clips.huge, "limit of 1 MB"):
        tab.choose(path)
        expect(tab.status).to_contain_text(message)
    tab.hotwords.fill("Smith :high")
    tab.choose(clips.tail)
    expect(tab.status).to_contain_text("'Smith :high': the weight must be a number")
    expect(tab.finals).to_have_text(text)
    with tab.page.expect_download() as saved:
        tab.press("Text")
    assert saved.value.suggested_filename == "head.txt"


def test_a_transcript_is_replaced_or_cleared_only_if_the_user_agrees(tab, clips):
    text = tab.transcribe(clips.head)
    assert tab.questions == []
    tab.agrees = False
    tab.choose(clips.tail)
    tab.press("Start listening")
    tab.press("Clear")
    assert [x.split()[0] for x in tab.questions] == ["Replace", "Replace", "Delete"]
    expect(tab.status).to_contain_text("head.wav")
    expect(tab.finals).to_have_text(text)
    tab.agrees = True
    assert tab.transcribe(clips.tail) != text
    tab.speak()
    expect(tab.page.locator("#player")).to_be_hidden()
    tab.press("Stop")
    expect(tab.status).to_have_text("Stopped.")
    assert tab.shown() == tab.received()
    tab.press("Clear")
    expect(tab.finals).to_be_empty()
    expect(tab.button("Start listening")).to_be_focused()
    assert tab.page.evaluate("Object.keys(localStorage)") == []


def test_a_full_server_leaves_the_transcript_and_the_microphone_off(tab, server, clips):
    text = tab.transcribe(clips.head)
    tab.wait_until(lambda: not tab.page.request.get(f"{tab.page.url}health").json()["streams"])
    with ExitStack() as stack:
        for _ in range(STREAMS):
            stack.enter_context(connect(f"ws://{server.address}/?api_key=k"))
        tab.press("Start listening")
        expect(tab.status).to_contain_text(f"at its limit of {STREAMS} streams")
    expect(tab.finals).to_have_text(text)
    assert tab.microphones() == ["ended"]


def test_the_key_is_asked_for_on_a_phone_and_stays_in_its_tab(tab, context, clips):
    tab.page.set_viewport_size({"width": 360, "height": 640})
    expect(tab.key).to_be_in_viewport(ratio=1)
    text = tab.transcribe(clips.head)
    expect(tab.finals).to_be_in_viewport(ratio=1)
    for key, message in ("", "This server needs an API key."), ("x", "The API key is wrong."):
        for action in (lambda: tab.press("Start listening"), lambda: tab.choose(clips.tail)):
            tab.key.fill(key)
            tab.hotwords.focus()
            action()
            expect(tab.key).to_be_focused()
            expect(tab.key).to_be_in_viewport(ratio=1)
            expect(tab.status).to_contain_text(message)
    expect(tab.finals).to_have_text(text)
    assert tab.microphones() == []
    tab.key.fill(" k ")
    tab.key.press("Enter")
    expect(tab.status).to_contain_text("tail.wav: ")
    tab.page.reload()
    expect(tab.key).to_have_value("k")
    assert '"k"' not in tab.page.evaluate("Object.values(localStorage).join()")


def test_text_survives_a_reload_a_visit_elsewhere_and_a_closed_tab(tab, new_tab, clips):
    tab.hotwords.fill("<b>Ann</b>\nBob")
    text, page = tab.transcribe(clips.head), tab.page
    page.reload()
    expect(tab.finals).to_have_text(text)
    page.goto(f"{page.url}health")
    page.go_back()
    expect(tab.finals).to_have_text(text)
    expect(tab.hotwords).to_have_value("<b>Ann</b>\nBob")
    watcher = new_tab()  # A closed tab's last write takes a moment to reach the others.
    page.close()
    is_open = """Object.values(localStorage).join().includes('"isOpen":true')"""
    watcher.wait_until(lambda: not watcher.page.evaluate(is_open))
    later = new_tab()
    expect(later.finals).to_have_text(text)
    expect(later.status).to_contain_text("transcript of head")
    expect(later.hotwords).to_have_value("<b>Ann</b>\nBob")


def test_a_reload_during_speech_keeps_the_unfinished_words(tab):
    tab.speak()
    tab.page.reload()
    expect(tab.finals.locator(".unsettled").nth(1)).to_be_visible()
    before = tab.shown()
    tab.speak()
    tab.press("Stop")
    expect(tab.status).to_have_text("Stopped.")
    assert tab.shown()[: len(before)] == before != tab.shown()


def test_two_tabs_keep_their_own_text(tab, new_tab, clips):
    tab.hotwords.fill("Ann")
    first, other = tab.transcribe(clips.head), new_tab()
    expect(other.finals).to_be_empty()
    other.hotwords.fill("Bob")
    second = other.transcribe(clips.tail)
    for each, text, hotwords in (tab, first, "Ann"), (other, second, "Bob"):
        each.page.reload()
        expect(each.finals).to_have_text(text)
        expect(each.hotwords).to_have_value(hotwords)
    other.page.get_by_role("button", name="head, ").press("Enter")
    expect(other.finals).to_have_text(first)
    other.press("Clear")
    expect(other.page.locator("#others button")).to_have_text(
        [re.compile("head"), re.compile("tail")]
    )
    tab.page.reload()
    expect(tab.finals).to_have_text(first)


@pytest.mark.parametrize("is_full", [True, False], ids=["full", "disabled"])
def test_a_storage_that_fails_is_reported(context, new_tab, clips, is_full):
    if not is_full:
        context.add_init_script(DISABLE_STORAGE)
    tab = new_tab()
    if is_full:
        tab.page.evaluate(FILL_STORAGE)
    tab.hotwords.fill("McAllister")
    expect(tab.page.get_by_text("the list is not saved")).to_be_visible()
    text = tab.transcribe(clips.head)
    expect(tab.page.get_by_role("alert")).to_contain_text("will not survive a reload")
    assert saved_text(tab.page, "Text").strip() == text
    tab.agrees = False
    with tab.page.expect_event("dialog"):
        tab.page.evaluate("setTimeout(() => location.reload())")
    expect(tab.finals).to_have_text(text)
    assert tab.questions == ["beforeunload"]


def test_hotwords_apply_as_they_are_typed_and_a_bad_one_ends_nothing(tab):
    tab.hotwords.fill("k8s =")
    tab.speak()
    expect(tab.status).to_contain_text("Listening without the hotwords")
    expect(tab.note).to_contain_text("written form = spoken form")
    tab.hotwords.fill("Smith :high")
    expect(tab.note).to_contain_text("'Smith :high': the weight must be a number")
    tab.hotwords.fill("Smith :1,5, TALK = speech,TAPE = recording")
    expect(tab.note).to_have_text("Using 3 hotwords.")
    expect(tab.status).to_have_text(LISTENING)
    expect(tab.page.locator("#captions")).to_contain_text(re.compile("TALK|TAPE"))
    expect(tab.hotwords).to_be_focused()
    tab.press("Stop")
    expect(tab.status).to_have_text("Stopped.")
    assert tab.shown() == tab.received()
    assert tab.microphones() == ["ended"]


def test_a_hotword_that_comes_after_a_file_offers_to_transcribe_it_again(tab):
    assert "PC" not in tab.transcribe(DEMO)
    tab.hotwords.fill("PC = computer")
    expect(tab.note).to_contain_text("applies the next time")
    tab.press("Transcribe again")
    expect(tab.finals).to_contain_text("PC")
    expect(tab.note).to_have_text("Using 1 hotword.")


def test_a_killed_server_is_named_and_takes_no_words_with_it(new_tab, clips):
    with serving(*CHEAP) as (process, address):
        tab, late = new_tab(address), new_tab(address)
        tab.speak()
        late.page.route("**/v1/models*", lambda route: route.fulfill(json={}), times=1)
        process.kill()
    expect(tab.status).to_have_text(f"The server has stopped, or the connection broke.{KEPT}")
    words = tab.received()
    assert saved_text(tab.page, "Text").split() == words != []
    assert words[-1] in saved_text(tab.page, "SRT")
    tab.press("Start listening")
    expect(tab.status).to_have_text(DOWN)
    tab.page.locator("#status").evaluate("(x) => x.replaceChildren()")
    tab.choose(clips.head)
    expect(tab.status).to_have_text(DOWN)
    assert tab.shown() == words
    assert tab.microphones() == ["ended"]
    # For this tab, the server dies just after it has been asked whether it runs.
    late.press("Start listening")
    expect(late.status).to_have_text(DOWN)
    assert late.microphones() == ["ended"]


def test_an_upload_is_ended_only_by_cancel_or_by_the_server(tab, clips):
    text, held = tab.transcribe(clips.head), []
    tab.page.route("**/transcriptions*", lambda route: held.append(route))

    def start():
        count = len(held)
        tab.choose(clips.tail)
        tab.wait_until(lambda: len(held) > count)
        return held[-1]

    start().fulfill(status=503, json={"error": {"message": "The server is stopping."}})
    expect(tab.status).to_have_text("The server is stopping.")
    start().abort()
    expect(tab.status).to_have_text("The connection broke during the upload. Try again.")
    start()
    tab.press("Cancel")
    expect(tab.status).to_have_text("Cancelled.")
    expect(tab.finals).to_have_text(text)
    upload = start()
    tab.press("Start listening")
    expect(tab.status).to_contain_text("tail.wav is being transcribed")
    upload.fulfill(json={"words": [{"word": "new", "start": 0, "end": 1, "probability": 1}]})
    expect(tab.finals).to_have_text("new")


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="a process cannot be suspended here")
def test_a_hung_server_is_named_and_nothing_sticks(new_tab, server, clips):
    stopping, waiting, starting, uploading = (new_tab() for _ in range(4))
    held = []
    uploading.page.route("**/transcriptions*", lambda route: held.append(route))
    uploading.choose(clips.head)
    uploading.wait_until(lambda: held)
    stopping.speak()
    waiting.speak()
    with suspended(server):
        held[0].continue_()
        stopping.press("Stop")
        starting.press("Start listening")
        expect(waiting.status).to_contain_text(HUNG)
        expect(stopping.status).to_have_text(HUNG + KEPT)
        expect(starting.status).to_have_text(HUNG)
        expect(uploading.status).to_contain_text(HUNG)
    assert stopping.shown() == stopping.received() != []
    assert (stopping.microphones(), starting.microphones()) == (["ended"], [])
    expect(stopping.button("Start listening")).to_be_enabled()
    expect(waiting.status).to_have_text(LISTENING)
    expect(uploading.status).to_contain_text("head.wav: ")


def test_an_unplugged_microphone_is_named_and_its_last_words_settle(tab):
    tab.speak()
    tab.page.evaluate("tracks[0].dispatchEvent(new Event('ended'))")
    expect(tab.status).to_have_text("The microphone was disconnected. Connect it, and start again.")
    assert tab.shown() == tab.received() != []
    expect(tab.finals.locator(".unsettled")).to_have_count(0)


def test_the_keyboard_keeps_its_focus_and_can_play_a_word(tab, clips):
    keyboard = tab.page.keyboard
    tab.speak()
    expect(tab.button("Stop")).to_be_focused()
    keyboard.press("Enter")
    expect(tab.status).to_have_text("Stopped.")
    expect(tab.button("Start listening")).to_be_focused()
    tab.transcribe(clips.paused)
    tab.page.evaluate("document.getElementById('player').playbackRate = 0.1")
    tab.page.locator("#captions").focus()
    for key in ("ArrowRight", "ArrowDown", "ArrowRight", "ArrowRight", "ArrowLeft", "Enter"):
        keyboard.press(key)
    word, player = tab.finals.locator("p + p span").nth(1), tab.page.locator("#player")
    expect(word).to_be_focused()
    expect(player).to_have_js_property("paused", False)
    keyboard.press("Space")
    expect(player).to_have_js_property("paused", True)
    played_from = player.evaluate("(x) => x.played.length ? x.played.start(0) : x.currentTime")
    assert played_from == pytest.approx(float(word.get_attribute("data-start")), abs=0.2)


def test_the_text_is_downloaded_and_copied_in_paragraphs(tab, context, clips):
    context.grant_permissions(["clipboard-read", "clipboard-write"])
    tab.transcribe(clips.paused)
    first, second = tab.finals.locator("p").all_text_contents()
    assert saved_text(tab.page, "Text") == (text := f"{first}\n\n{second}\n")
    tab.page.evaluate("window.board = navigator.clipboard")
    for setup in ("", "delete Navigator.prototype.clipboard"):  # as over plain HTTP
        tab.page.evaluate(f"board.writeText('').then(() => {{ {setup} }})")
        tab.press("Copy")
        tab.wait_until(lambda: tab.page.evaluate("board.readText()"))
        assert tab.page.evaluate("board.readText()").splitlines() == text.splitlines()
        expect(tab.page.get_by_text("Copied.")).to_be_visible()


def test_several_dropped_files_are_refused(tab):
    tab.page.evaluate("""() => {
        const dataTransfer = new DataTransfer();
        for (const name of ["a.wav", "b.wav"]) dataTransfer.items.add(new File([], name));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }""")
    expect(tab.status).to_have_text("Drop one file at a time. None of these 2 was opened.")
