"""Fits the projection of the built-in speaker model, and writes it into the package.

It is a linear discriminant analysis of the statistics of Whisper's early layers. The voices are
those of the set `speakers`, each at three speeds, which count as three people. What is to be
ignored comes from two sources: each clip is also heard as if in other rooms and through other
microphones, and clips of other sets are heard through codecs. No benchmark of speakers uses any of
these recordings. The fit takes about six minutes on two cores.
"""

import io
from itertools import pairwise, product

import av
import numpy as np
import soxr
from common import DATA, on_all_cores, read_audio, table
from numpy.lib.stride_tricks import sliding_window_view

from wordpath.audio.file import decode_audio
from wordpath.base.atomic import write_blocks
from wordpath.models.speakers.built_in import PROJECTION, EarlyLayers
from wordpath.speakers.diarizer import at_usual_level

RATE = 16000
SPEEDS = (0.9, 1.0, 1.1)
SESSIONS = 2  # Each clip is heard as it is, and in this many simulated sessions.
# All of `speakers` has been through Opus, so only other sets can show what a codec does.
CODEC_SETS = ("voices", "commonvoice", "languages", "an4")
CODECS = (("libopus", "ogg", 18_000), ("libmp3lame", "mp3", 32_000))
CODEC_WEIGHT, SET_WEIGHT, RIDGE = 4.0, 1.0, 0.08
DIMENSIONS = 160

LAYERS = EarlyLayers(threads=1)


def filtered(samples, gain_at):
    """Apply a filter, which is given as a function from hertz to gain."""
    size = 1 << len(samples).bit_length()
    spectrum = np.fft.rfft(samples, size) * gain_at(np.fft.rfftfreq(size, 1 / RATE))
    return np.fft.irfft(spectrum)[: len(samples)]


def random_response(rng, decibels):
    """Return a smooth frequency response whose gains have this deviation."""
    places, gains = np.linspace(np.log(200), np.log(8200), 10), rng.normal(0, decibels, 10)
    return lambda hertz: 10 ** (np.interp(np.log(hertz + 200), places, gains) / 20)


def in_room(samples, rng):
    seconds = rng.uniform(0.1, 0.6)
    echoes = rng.normal(size=int(seconds * RATE)) * np.logspace(0, -3, int(seconds * RATE))
    echoes *= 10 ** (-rng.uniform(0, 15) / 20) / np.linalg.norm(echoes)
    echoes[0] = 1
    padded = np.pad(samples, (0, len(echoes)))
    return filtered(padded, lambda hertz: np.fft.rfft(echoes, 2 * len(hertz) - 2))[: len(samples)]


def through_microphone(samples, rng):
    response, tilt, lowest = random_response(rng, 3), rng.normal(0, 0.3), rng.uniform(20, 200)
    return filtered(
        samples, lambda x: response(x) * (1 + x / 500) ** tilt / (1 + (lowest / (x + 1)) ** 4)
    )


def with_noise(samples, rng):
    response, slope = random_response(rng, 4), rng.uniform(0, 1)
    noise = filtered(rng.normal(size=len(samples)), lambda x: response(x) / (x + 100) ** slope)
    return samples + noise * samples.std() / noise.std() * 10 ** (-rng.uniform(12, 60) / 20)


def denoised(samples, rng):
    """Suppress the faint parts of the spectrum, as the programs for calls do."""
    size, hop, window = 512, 128, np.hanning(513)[:-1]
    spectra = np.fft.rfft(sliding_window_view(np.pad(samples, size), size)[::hop] * window)
    power = np.abs(spectra) ** 2
    floor = np.percentile(power, rng.uniform(30, 75), axis=0) + 1e-20
    frames = np.fft.irfft(spectra * np.maximum(power / (power + floor), 0.01) ** rng.uniform(1, 2))
    joined = np.zeros(len(frames) * hop + size)
    for first in range(0, size, hop):
        joined[first:][: len(frames) * hop] += (frames * window)[:, first : first + hop].ravel()
    return joined[size:][: len(samples)]


def without_treble(samples, rng):
    highest = rng.uniform(5000, 11000)
    return filtered(samples, lambda hertz: 1 / (1 + (hertz / highest) ** 60))


def by_telephone(samples, rng):
    return soxr.resample(soxr.resample(samples, RATE, 8000), 8000, RATE)


def in_another_session(samples, rng):
    samples = soxr.resample(samples, RATE * np.exp(rng.normal(0, 0.012)), RATE)
    chances = {in_room: 0.4, through_microphone: 1, with_noise: 1, denoised: 0.3}
    for change, chance in (chances | {without_treble: 1, by_telephone: 0.25}).items():
        samples = change(samples, rng) if rng.random() < chance else samples
    return samples


def through_codec(samples, codec, container, bit_rate):
    with av.open(file := io.BytesIO(), "w", format=container) as output:
        stream = output.add_stream(codec, rate=RATE, layout="mono", bit_rate=bit_rate)
        scaled = (0.7 * samples / abs(samples).max()).astype(np.float32)
        frame = av.AudioFrame.from_ndarray(scaled[None], format="flt", layout="mono")
        frame.sample_rate, frame.pts = RATE, 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    file.seek(0)
    return np.resize(np.concatenate(list(decode_audio(file, codec))), len(samples))


def statistics(samples):
    return LAYERS.statistics(at_usual_level(samples))


def random_pieces(samples, rng):
    """Cut a clip into pieces as long as those between words, and leave out the silent ones."""
    lengths = RATE * np.exp(rng.uniform(np.log(0.35), np.log(2.2), 40))
    pieces = np.split(samples, np.cumsum(lengths).astype(int))
    return [x for x in pieces if len(x) > 0.3 * RATE and x.std() > 0.15 * samples.std()]


def voice(job):
    """Return the statistics of the pieces of one person at one speed, and the weight of each."""
    seed, (row, speed) = job
    rng, samples = np.random.default_rng(seed), read_audio(DATA / "speakers" / row["path"])
    starts = [round(float(x) * RATE) for x in row["clip_starts"].split()]
    pieces = []
    for first, end in pairwise([*starts, len(samples)]):
        if end - first > RATE // 2:
            clip = soxr.resample(samples[first:end], RATE * speed, RATE)
            for take in [clip, *(in_another_session(clip, rng) for _ in range(SESSIONS))]:
                pieces += random_pieces(take, rng)
    return np.array(list(map(statistics, pieces))), [min(len(x) / RATE, 1.5) for x in pieces]


def codec_takes(path):
    """Return the statistics of a clip's pieces, as they are and through each codec."""
    samples = read_audio(path)
    takes = [samples, *(through_codec(samples, *codec) for codec in CODECS)]
    loud = np.flatnonzero(abs(samples) > 0.1 * abs(samples).max())
    edges = [*range(loud[0], loud[-1] - RATE // 2, 3 * RATE // 2), loud[-1]]
    return [[statistics(take[first:end]) for take in takes] for first, end in pairwise(edges)]


def second_moment(rows):
    return rows.T @ rows / len(rows)


def fit(voices, sets):
    """Return the projection. `sets` has an array of (piece, take, statistic) for each set."""
    everything = np.concatenate([rows for rows, _ in voices])
    mean, scale = everything.mean(axis=0), everything.std(axis=0) + 1e-3
    means = np.array([np.average(rows, 0, weights) for rows, weights in voices], np.float32)
    spreads = [
        (x - m) * np.sqrt(w, dtype="f4")[:, None] for (x, w), m in zip(voices, means, strict=True)
    ]
    takes = np.concatenate(sets)
    unwanted = second_moment(np.concatenate(spreads) / scale) + RIDGE * np.eye(len(mean))
    unwanted += CODEC_WEIGHT * second_moment(np.concatenate(takes[:, 1:] - takes[:, :1]) / scale)
    offsets = np.concatenate([each.mean(axis=0) for each in sets]) - mean
    unwanted += SET_WEIGHT * second_moment(offsets / scale)
    whitening = np.linalg.inv(np.linalg.cholesky(unwanted)).T
    variances, axes = np.linalg.eigh(second_moment((means - mean) / scale @ whitening))
    # The first few axes tell men, women and children apart, and would drown out the others.
    weights = (whitening @ axes * abs(variances) ** -0.25)[:, : -DIMENSIONS - 1 : -1]
    weights = (weights / scale[:, None]).astype(np.float16)
    # The origin is the mean of the other sets, whose people are more like those who are recorded.
    return np.vstack([weights, -takes[:, 0].mean(axis=0) @ weights]).astype(np.float16)


def main():
    people = product(table(DATA / "speakers" / "manifest.tsv"), SPEEDS)
    voices, sets = on_all_cores(voice, list(enumerate(people))), []
    for name in CODEC_SETS:
        paths = sorted(x for x in (DATA / name).rglob("*") if x.suffix in (".mp3", ".flac"))
        sets.append(np.array([x for clip in on_all_cores(codec_takes, paths) for x in clip]))
    np.save(file := io.BytesIO(), fit(voices, sets))
    write_blocks(PROJECTION, [file.getvalue()])
    print(f"Fitted {PROJECTION} on {sum(len(x) for x, _ in voices):,} pieces.")


if __name__ == "__main__":
    main()
