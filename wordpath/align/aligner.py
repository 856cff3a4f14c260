"""The public class for forced alignment."""

from wordpath.align.engine import LEAST_HEARD, AlignmentEngine
from wordpath.audio.samples import Audio
from wordpath.audio.source import audio_blocks
from wordpath.base.files import PathLike
from wordpath.models.registry import ModelSource
from wordpath.result import Result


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
        least_heard: float = LEAST_HEARD,
        provider: str | None = None,
    ) -> None:
        self._engine = AlignmentEngine(
            model, lexicon, threads, least_heard=least_heard, provider=provider
        )

    def align(self, audio: PathLike | Audio, text: str, sample_rate: int | None = None) -> Result:
        """Align a recording with the text that is said in it.

        Args:
            audio: The path of an audio or video file, or samples.
            text: The words as they are written. They may have capitals, punctuation and numerals.
            sample_rate: The rate of the samples in Hz. A file needs none.

        Returns:
            The words of `text`, each with its times and, from an HMM model, its phones.

        Raises:
            InputError: The audio cannot be read, the text does not match it, or either is over
                a size limit.
        """
        return self._engine.align(audio_blocks(audio, sample_rate), text)
