"""The cost of lattices, the oracle WER of n-best lists, and the CTC loss against PyTorch's."""

import numpy as np
import torch
from common import best_seconds, clips, errors
from common import scores as scores_of

import wordpath
from wordpath.training import ctc_loss

recognizer, other = wordpath.Recognizer(refine=False), clips("other")
scores, decode = scores_of("other"), recognizer.decoder.decode
lists = [decode(each, nbest=20).alternatives for each in scores]
one_best = errors(other, [decode(each).text for each in scores]).errors
oracle = sum(
    min(errors([x], [each.text]).errors for each in found)
    for x, found in zip(other, lists, strict=True)
)
print(f"errors: one-best {one_best}, oracle of 20-best {oracle} ({oracle / one_best:.2f})")


def compare(title, decode, scores):
    options = {"one-best": {}, "lattice": {"lattice": True}, "20-best": {"nbest": 20}}
    seconds = best_seconds(
        {name: lambda x=x: [decode(each, **x) for each in scores] for name, x in options.items()}
    )
    print(title, {name: round(x / seconds["one-best"], 2) for name, x in seconds.items()})


compare("CTC", decode, scores)
sphinx = wordpath.Recognizer("sphinx:en-us")
compare("HMM", sphinx.decoder.decode, [sphinx.model.log_probs(x.samples) for x in other[::60]])

torch.set_num_threads(1)
for batch, frames, width, length in [(16, 500, 32, 120), (16, 300, 500, 50), (32, 100, 32, 20)]:
    log_probs = torch.randn(batch, frames, width).log_softmax(2).requires_grad_()
    targets = torch.randint(1, width, (batch, length))

    def theirs(log_probs=log_probs, targets=targets):
        lengths = [[x.shape[1]] * len(x) for x in (log_probs, targets)]
        losses = torch.nn.functional.ctc_loss(
            log_probs.transpose(0, 1), targets, *lengths, 0, "none"
        )
        return losses, torch.autograd.grad(losses.sum(), log_probs)[0] - log_probs.exp()

    def ours(log_probs=log_probs, targets=targets):
        return ctc_loss(log_probs.detach().numpy(), targets.numpy())

    exact = theirs(log_probs.detach().double().requires_grad_())
    gaps = [np.abs(a - b.detach().numpy()).max() for a, b in zip(ours(), exact, strict=False)]
    seconds = best_seconds({"torch": theirs, "ours": ours}, rounds=7)
    print(
        f"CTC loss of {batch} x {frames} x {width}: {seconds['torch'] / seconds['ours']:.2f} times "
        f"torch's speed; the loss differs by {gaps[0]:.0e} and the gradient by {gaps[1]:.0e}"
    )
