"""The public class for forced alignment."""

from wordpath.align.engine import AlignmentEngine
from wordpath.audio.file import Part
from wordpath.audio.source import AudioSource, audio_blocks, warn_of_rate
from wordpath.base.files import PathLike
from wordpath.models.registry import ModelSource
from wordpath.result import Result
from wordpath.settings import AlignmentSettings


class Aligner:
    """Finds when each word of a known text is said. It is safe to share between threads.

    Args:
        model: A folder, a hub name, "sphinx:en-us" or an `AcousticModel`. By default it is
            wav2vec2-base, which is downloaded on first use.
        lexicon: A file of words and their phones, which replaces an HMM model's own lexicon.
        threads: The number of threads that run the network. By default it is one for each
            core, up to 4.
        least_heard: The share of a text's words that must be found in the audio, from 0 to 1.
        provider: An execution provider of onnxruntime, such as "cuda".
        language: The code or English name of the text's language, such as "de". It chooses the
            adapter of an MMS model. A model that is for other languages is refused.

    Raises:
        InputError: The model or the lexicon cannot be used, or an argument is out of range.
        WordpathError: The model cannot be downloaded or stored.
    """

    def __init__(
        self,
        model: ModelSource = None,
        lexicon: PathLike | None = None,
        threads: int | None = None,
        *,
        least_heard: float = AlignmentSettings.least_heard,
        provider: str | None = None,
        language: str | None = None,
    ) -> None:
        self._engine = AlignmentEngine(
            AlignmentSettings(
                model=model,
                lexicon=lexicon,
                threads=threads,
                least_heard=least_heard,
                provider=provider,
                language=language,
            )
        )

    def align(
        self,
        audio: AudioSource,
        text: str,
        sample_rate: int | None = None,
        *,
        track: int | None = None,
    ) -> Result:
        """Align a recording with the text that is said in it.

        Args:
            audio: An audio or video file, as a path, its bytes or an open binary file. It may also
                be samples.
            text: The words as they are written. They may have capitals, punctuation, numerals,
                speakers' labels and markup, and may be the content of an SRT or WebVTT file.
            sample_rate: The rate of the samples in Hz. A file needs none.
            track: The audio track of a file, counted from 1. By default it is the main one.

        Returns:
            The words of `text`, each with its times and, from an HMM model, its phones. Labels and
            markup are left out. `found` is false for a word that is not in the audio.

        Raises:
            InputError: The audio cannot be read, the text does not match it, or either is over
                a size limit.
        """
        warn_of_rate(audio, sample_rate)
        return self._engine.align(audio_blocks(audio, sample_rate, Part(track=track)), text).result
