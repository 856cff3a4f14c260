"""Dense intersection, and the CTC and LF-MMI objectives, in NumPy.

`wordpath.training.torch` has the objectives and `total_scores` for PyTorch's autograd.
"""

from wordpath.training.intersection import Totals, intersect, total_scores
from wordpath.training.losses import Losses, ctc_loss, lfmmi_loss

__all__ = ["Losses", "Totals", "ctc_loss", "intersect", "lfmmi_loss", "total_scores"]
