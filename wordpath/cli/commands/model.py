"""The `model` commands."""

from typing import Annotated

import typer

from wordpath.cli import console
from wordpath.cli.options import (
    Given,
    OutputFolder,
    borrowed,
    decoding,
    decoding_settings,
    with_options,
)
from wordpath.settings import Settings
from wordpath.text.languages import optional_language

model = typer.Typer(help="Fetch, import and inspect acoustic models.", no_args_is_help=True)

# Of the options of decoding, these decide what is needed.
_NEEDS = [
    x for x in decoding() if x.name in ("language", "graph", "refine", "provider", "speakers")
]


@model.command()
@with_options(_NEEDS)
def fetch(
    given: Given,
    source: Annotated[
        str | None,
        typer.Argument(
            help="Prepare this acoustic model. By default it is the default model, with both "
            "Whispers and the built-in speaker model.",
            metavar="[MODEL]",
        ),
    ] = None,
) -> None:
    """Fill the cache with all that `transcribe`, `listen` and `serve` need, to run them offline."""
    from wordpath.base.cache import cache_root
    from wordpath.engine.fetch import fetch

    speakers = "auto" if given["speakers"] or not source else None
    fetch(decoding_settings({**given, "model": source, "speakers": speakers}))
    console.note(f"All is ready in {cache_root()}.")


@model.command("import")
def import_(
    source: Annotated[
        str,
        typer.Argument(
            help="Import this model: a name on the Hugging Face hub, sphinx:en-us, or a folder "
            "with a Hugging Face, sherpa-onnx, onnx-asr, Vosk, Kaldi or Sphinx model, or its "
            "archive. A hub name may end with @ and a revision."
        ),
    ],
    output: OutputFolder,
    fp32: Annotated[
        bool,
        typer.Option(
            "--fp32",
            help="Keep the weights as 32-bit floats. By default int8 is used where the model "
            "allows it.",
        ),
    ] = False,
    language: Annotated[str | None, borrowed("language")] = None,
) -> None:
    """Convert an acoustic model to ONNX, in a folder that --model can use offline."""
    from wordpath.engine.engine import Engine
    from wordpath.engine.trial import needs_trial
    from wordpath.models.registry import import_model, read_model_facts

    import_model(source, output, not fp32, optional_language(language))
    console.wrote(output)
    # An engine tries its model. An HMM model needs a graph for that, and so waits until it is used.
    if needs_trial(facts := read_model_facts(output)) and not facts.hmm:
        Engine(Settings(model=output, language=language, greedy=True))


@model.command()
def info(
    source: Annotated[
        str | None,
        typer.Argument(
            help="Describe this acoustic model: a folder, a name on the Hugging Face hub, or "
            "sphinx:en-us. The default is facebook/wav2vec2-base-960h, or openai/whisper-base "
            "with another --language."
        ),
    ] = None,
    language: Annotated[str | None, borrowed("language")] = None,
) -> None:
    """Describe an acoustic model, its tokens and its default graph."""
    from wordpath.kinds.description import describe

    facts = describe(source, optional_language(language))
    console.output("".join(f"{name:14}{value}\n" for name, value in facts.items()))
