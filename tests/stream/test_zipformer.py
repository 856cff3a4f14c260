"""All that a user does with a CTC model, done with the real weights of a small Zipformer."""

import json
import shutil

import numpy as np
import pytest
from helpers import (
    DEMO,
    DEMO_TEXT,
    assert_times_are_sound,
    in_own_process,
    manifest_rows,
    pcm,
    read_audio,
    run,
    serving,
    silence,
)

import wordpath
from wordpath import InputError, Recognizer, WordpathWarning
from wordpath.engine import engine
from wordpath.text.wer import ErrorCounts

SHERPA = """
    import glob, json, numpy as np, sherpa_onnx
    files = {x: glob.glob(f"model/{x}*")[0] for x in ("encoder", "decoder", "joiner", "tokens")}
    texts = {}
    for search in ("greedy_search", "modified_beam_search"):
        recognizer = sherpa_onnx.OnlineRecognizer.from_transducer(**files, decoding_method=search)
        for samples in np.load("clips.npz").values():
            stream = recognizer.create_stream()
            stream.accept_waveform(16000, np.pad(samples, (0, 10560)))
            while recognizer.is_ready(stream):
                recognizer.decode_stream(stream)
            texts.setdefault(search, []).append(recognizer.get_result(stream).lower())
    print(json.dumps(texts))
"""


@pytest.fixture(scope="module")
def model(data):
    return data / "models" / "zipformer-3m"


@pytest.fixture(scope="module")
def zipformer(model):
    return Recognizer(model)


@pytest.fixture(scope="module")
def clips(data):
    return [(read_audio(path), text) for path, text in manifest_rows(data / "other")[1::8]]


def texts_of(recognizer, clips, **options):
    return [recognizer.transcribe(samples, 16000, **options).text for samples, _ in clips]


def errors(references, texts):
    counts = ErrorCounts()
    for reference, text in zip(references, texts, strict=True):
        counts.add(reference, text)
    return counts


def test_greedy_agrees_with_sherpa_onnx_and_the_graph_beats_it(model, zipformer, clips, tmp_path):
    (tmp_path / "model").symlink_to(model)
    np.savez(tmp_path / "clips.npz", *(samples for samples, _ in clips))
    theirs, said = in_own_process(SHERPA, tmp_path), [text for _, text in clips]
    # The two builds of onnxruntime round int8 networks differently, which flips a few near ties.
    assert (
        errors(theirs["greedy_search"], texts_of(Recognizer(model, greedy=True), clips)).percent < 5
    )
    best = min(errors(said, texts).errors for texts in theirs.values())
    assert errors(said, texts_of(zipformer, clips)).errors < 0.9 * best


def test_hotwords_halve_the_errors_in_rare_words(zipformer, data):
    rows = [x.split("\t") for x in (data / "clean" / "hotwords.tsv").read_text().splitlines()[1:]]
    missed = {False: 0, True: 0}
    for name, rare, listed in [row for row in rows if row[1]][::8]:
        for is_listed in missed:
            hotwords = listed.split() if is_listed else None
            words = zipformer.transcribe(data / "clean" / name, hotwords=hotwords).text.split()
            missed[is_listed] += len({*rare.split()} - {*words})
    assert missed[True] < missed[False] / 2


def test_noises_give_few_words(zipformer, data, monkeypatch):
    def count():
        rows = manifest_rows(data / "nonspeech")
        return sum(len(zipformer.transcribe(path).words) for path, _ in rows)

    words = count()
    monkeypatch.setattr("wordpath.kinds.transducer.passes._MOST_NOISE_WORDS", 0)
    assert words <= 6 and words < count()


def test_a_grammar_fills_slots_and_rejects_other_speech(zipformer, speech):
    grammar = "public <s> = welcome [unk] (computer | phone) {device};"
    assert zipformer.transcribe(speech, 16000, grammar=grammar).slots == {"device": "computer"}
    assert zipformer.transcribe(speech, 16000, grammar=[DEMO_TEXT, "hello"]).text == DEMO_TEXT
    assert zipformer.transcribe(speech, 16000, grammar=["welcome", "turn it off"]).rejected


def test_a_graph_from_the_users_text_helps(model, zipformer, clips, tmp_path):
    said = [text for _, text in clips[:12]]
    (tmp_path / "text.txt").write_text("\n".join(said))
    run("graph", "build", "--model", model, "--text", "text.txt", "-o", "graph", cwd=tmp_path)
    own, usual = (
        texts_of(x, clips[:12]) for x in (Recognizer(model, tmp_path / "graph"), zipformer)
    )
    assert errors(said, own).errors < errors(said, usual).errors / 2


def test_whisper_refines_it_on_request(model, zipformer, clips):
    said, refined = [text for _, text in clips[:8]], Recognizer(model, refine="openai/whisper-base")
    own, usual = (texts_of(x, clips[:8]) for x in (refined, zipformer))
    assert errors(said, own).errors < 0.7 * errors(said, usual).errors
    assert refined.transcribe(DEMO, written=True).text.startswith("Welcome")


def test_word_times_are_those_of_the_default_model(zipformer, recognizer):
    ours, theirs = (
        np.array([(x.start, x.end) for x in each.transcribe(DEMO).words])
        for each in (zipformer, recognizer)
    )
    assert abs(np.mean(ours - theirs)) < 0.08 and np.abs(ours - theirs).mean() < 0.1


def test_a_speaker_who_never_pauses_is_cut_between_words(zipformer, speech):
    audio, stream = np.tile(speech[12_000:-4000], 8), zipformer.stream(nbest=3)
    results = [x for piece in np.array_split(audio, 300) for x in stream.accept(piece)]
    finals = [x for x in results + stream.finish() if x.is_final]
    # The model hears "your" as "their" about half of the time, with or without cuts.
    heard = " ".join(x.text for x in finals).replace("their own", "your own")
    assert len(finals) > 2 and heard.split() == DEMO_TEXT.split()[1:] * 8
    assert all(x.alternatives[0].text == x.text for x in finals)
    assert any(len(x.alternatives) > 1 for x in finals)
    assert_times_are_sound([word for x in finals for word in x.words], len(audio) / 16000)


def test_partials_follow_each_window_and_their_stable_words_stay(zipformer, speech):
    stream, audio = zipformer.stream(), np.append(speech, silence(2))
    *partials, final = [x for piece in np.array_split(audio, 200) for x in stream.accept(piece)]
    assert final.is_final and final.text == DEMO_TEXT and len(partials) >= 10
    stable = [[word.word for word in x.words if word.stable] for x in partials]
    assert len(stable[-1]) > 6 and all(x == DEMO_TEXT.split()[: len(x)] for x in stable)


def test_the_server_and_batches_take_it(model, speech):
    from websockets.sync.client import connect

    with serving("--model", model) as (_, address), connect(f"ws://{address}/") as client:
        client.send(json.dumps({"config": {"sample_rate": 16000}}))
        client.send(pcm(speech))
        client.send('{"eof": 1}')
        assert " ".join(json.loads(x).get("text", "") for x in client).strip() == DEMO_TEXT
    outcomes = wordpath.transcribe_batch([DEMO, DEMO], model=model, jobs=2)
    assert [x.result.text for x in outcomes] == [DEMO_TEXT] * 2


def test_tokens_of_another_model_are_noticed_on_import(
    model, tmp_path, monkeypatch, windows_renames
):
    folder = shutil.copytree(model, tmp_path / "export", copy_function=shutil.copyfile)
    folder.chmod(0o755)
    assert "not working" not in run("model", "import", folder, "-o", tmp_path / "right")[1]
    with monkeypatch.context() as patch:
        patch.delattr(engine, "run_trial")  # A model that has passed is not tried again.
        Recognizer(tmp_path / "right", greedy=True)
    symbols = (folder / "tokens.txt").read_text("utf-8").split()[::2]
    lines = [f"{x} {i}\n" for i, x in enumerate(symbols[:3] + symbols[4:] + symbols[3:4])]
    (folder / "tokens.txt").write_text("".join(lines), "utf-8")
    assert "is not working" in run("model", "import", folder, "-o", tmp_path / "wrong")[1]
    with pytest.warns(WordpathWarning, match="its tokens belong together"):
        Recognizer(folder, greedy=True)


def test_what_it_cannot_do_is_refused_by_name(model, zipformer, data, speech, tmp_path):
    def refused(*arguments):
        return " ".join(run(*arguments, "--model", model, code=1, cwd=tmp_path)[1].split())

    with pytest.raises(InputError, match="cannot align"):
        wordpath.Aligner(model)
    with pytest.raises(InputError, match="no scores for frames"):
        zipformer.model.log_probs(speech)
    (tmp_path / "text.txt").write_text("the cat sat\n")
    build = "graph", "build", "--text", "text.txt", "--text-weight", "1", "--static", "-o", "graph"
    assert "cannot use a static graph" in refused(*build)
    run(*build, "--tokens", model / "tokens.txt", cwd=tmp_path)
    assert "is static, which a transducer" in refused("transcribe", DEMO, "--graph", "graph")
    assert "a transducer" in refused(
        "eval", data / "phone" / "manifest.tsv", "--tune", "-o", "tuned"
    )
