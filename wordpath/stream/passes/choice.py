"""Choosing the passes that suit what a model can do."""

from wordpath.models.interfaces import Model
from wordpath.stream.passes.first_pass import FirstPass
from wordpath.stream.passes.interfaces import Finals, Partials
from wordpath.stream.passes.one_pass import OnePass
from wordpath.stream.passes.second_pass import SecondPass


def file_passes(model: Model) -> Finals:
    """Return the pass that makes the finals of a recording."""
    scorer = model.running_scorer(live=False)
    return SecondPass(model) if scorer is None else OnePass(model, scorer)


def live_passes(model: Model) -> tuple[Finals, Partials]:
    """Return the passes that make the finals and the partials of live audio. They may be one."""
    if (scorer := model.running_scorer(live=True)) is None:
        return SecondPass(model, live=True), FirstPass(model)
    both = OnePass(model, scorer)
    return both, both
