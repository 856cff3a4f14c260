"""Grouping pieces of speech by voice.

Ward's method makes more clusters than there can be people. The two nearest are then merged, and the
pieces assigned again, until all are far enough apart. Assignment is a Viterbi search in which a
change of speaker has a cost.
"""

from typing import NamedTuple

import numpy as np

from wordpath.base.arrays import Floats, Ints
from wordpath.settings import MOST_SPEAKERS

_CLEAR_SECONDS = 0.6  # Shorter pieces are alike whoever says them, so they found no speaker.
_FIXED_NOISE = 0.3  # This share of the variance of a second's vector is there at any length.
_FIRST_CLUSTER_WEIGHT = 3.0  # Ward's clusters have this much weight on average.
_LEAST_WEIGHT = 2.0  # A cluster with less is not a speaker, unless their number is given.
# A given number keeps two clusters apart unless they have under this share of the least separation.
_CUT_SHARE, _CUT_DOUBT = 0.4, 4.0
_ACOUSTIC_SCALE = 15.0  # This turns a weighted squared distance into a cost.
_ODDNESS_PER_COST = 0.04
_WARD_BLOCK = 400  # Ward's method takes this many points at a time, so its cost stays linear.


class Heard(NamedTuple):
    """Pieces of speech, in order of time."""

    vectors: Floats  # Each row has length 1.
    seconds: Floats
    change_costs: Floats  # This is the cost of a change of speaker before each piece.

    @property
    def weights(self) -> Floats:
        """The precision of each vector, which is 1 for a second of speech."""
        return np.asarray(1 / (_FIXED_NOISE + (1 - _FIXED_NOISE) / self.seconds.clip(0.1, 2.5)))


class _Clusters(NamedTuple):
    means: Floats
    weights: Floats

    @classmethod
    def of(cls, vectors: Floats, weights: Floats, labels: Ints) -> "_Clusters":
        """The labels must be 0, 1 and so on, with none left out."""
        order, totals = np.argsort(labels), np.bincount(labels, weights).astype(float)
        firsts = np.searchsorted(labels[order], np.arange(len(totals)))
        shares = (weights / totals[labels]).astype(np.float32)
        return cls(np.add.reduceat((vectors * shares[:, None])[order], firsts), totals)

    @property
    def variances(self) -> Floats:
        """The variance of the difference of each two means, in units of a second's vector."""
        return np.asarray(1 / self.weights[:, None] + 1 / self.weights)

    @property
    def distances(self) -> Floats:
        """The squared distance of each two means. That of a mean from itself is infinite."""
        np.fill_diagonal(distances := _squared_distances(self.means, self.means), np.inf)
        return distances

    @property
    def separations(self) -> Floats:
        """The cosine distance of each two means, less what noise and chance may have added."""
        lengths = np.linalg.norm(self.means, axis=1) + 1e-9  # A noisy cluster has a short mean.
        cosine_distances = self._replace(means=_directions(self.means)).distances / 2
        # The oddest few pieces lie further out the more there are to choose from.
        doubts = self.variances * np.log(self.weights.sum() * self.variances)
        return np.asarray(cosine_distances * np.sqrt(np.outer(lengths, lengths)) / (1 + doubts))


def cluster(heard: Heard, least_separation: float, fewest: int, most: int) -> Ints:
    """Give each piece one of `fewest` to `most` labels, or of fewer if the pieces are fewer."""
    labels = _best_path(heard, _clear_voices(heard, least_separation, fewest, most))
    labels = _reassigned(heard, _reassigned(heard, labels))
    while labels.max() + 1 < min(fewest, len(labels)):  # Someone has said no more than "yes".
        labels[_oddest(heard, labels)] = labels.max() + 1
        moved = _reassigned(heard, labels)
        labels = moved if moved.max() == labels.max() else labels
    return labels


def _clear_voices(heard: Heard, least_separation: float, fewest: int, most: int) -> Floats:
    """Return the mean vector of each voice among the longer pieces."""
    is_clear = heard.seconds >= min(_CLEAR_SECONDS, heard.seconds.max())
    vectors, weights = heard.vectors[is_clear], heard.weights[is_clear]
    count = min(int(weights.sum() / _FIRST_CLUSTER_WEIGHT), MOST_SPEAKERS)
    labels = _ward(vectors, weights, max(count, fewest))
    while True:
        means = _Clusters.of(vectors, weights, labels).means
        labels = _renumbered(_best_path(heard, means)[is_clear])
        found = _Clusters.of(vectors, weights, labels)
        if not (pair := _to_merge(found, least_separation, fewest, most)):
            return found.means
        labels = _renumbered(np.where(labels == pair[0], pair[1], labels))


def _to_merge(
    found: _Clusters, least_separation: float, fewest: int, most: int
) -> tuple[int, int] | None:
    """Return the two clusters that are likeliest to be one speaker, unless all may stay apart."""
    separations = found.separations
    if len(found.means) <= fewest:  # Even so, a voice that was merely cut in two is one voice.
        separations = separations / (1 + _CUT_DOUBT * found.variances)
        return _lowest(separations) if separations.min() < _CUT_SHARE * least_separation else None
    if separations.min() < least_separation:
        return _lowest(separations)
    if found.weights.min() < _LEAST_WEIGHT:
        return int(smallest := found.weights.argmin()), int(separations[smallest].argmin())
    return _lowest(found.distances / found.variances) if len(found.means) > most else None


def _oddest(heard: Heard, labels: Ints) -> int:
    """Return the piece that is likeliest to be in none of the voices so far."""
    means = _Clusters.of(heard.vectors, heard.weights, labels).means
    distances = _squared_distances(heard.vectors, _directions(means)).min(axis=1)
    change_costs = heard.change_costs + np.append(heard.change_costs[1:], 0)
    oddness = distances * heard.weights**0.25 - _ODDNESS_PER_COST * change_costs
    return int(np.where(np.bincount(labels)[labels] > 1, oddness, -np.inf).argmax())


def _reassigned(heard: Heard, labels: Ints) -> Ints:
    return _best_path(heard, _Clusters.of(heard.vectors, heard.weights, labels).means)


def _ward(vectors: Floats, weights: Floats, count: int) -> Ints:
    """Return labels for at most `count` clusters, each merger adding the least variance."""
    if len(vectors) > _WARD_BLOCK:
        labels: Ints = np.empty(len(vectors), np.int64)
        for first in range(0, len(vectors), _WARD_BLOCK):
            block = slice(first, first + _WARD_BLOCK)
            labels[block] = first + _ward(vectors[block], weights[block], _WARD_BLOCK // 4)
        labels = _renumbered(labels)
        return np.asarray(_ward(*_Clusters.of(vectors, weights, labels), count)[labels])
    points, labels = _Clusters(vectors, weights.copy()), np.arange(len(vectors))
    costs, sizes = points.distances / points.variances, points.weights
    for _ in range(len(vectors) - count):
        a, b = _lowest(costs)
        # This is Lance and Williams's update.
        merged = (sizes[a] + sizes) * costs[a] + (sizes[b] + sizes) * costs[b] - sizes * costs[a, b]
        costs[a] = costs[:, a] = merged / (sizes[a] + sizes[b] + sizes)
        costs[b] = costs[:, b] = np.inf
        sizes[a] += sizes[b]
        labels[labels == b] = a
    return _renumbered(labels)


def _best_path(heard: Heard, means: Floats) -> Ints:
    """Return the labels of the cheapest path through the pieces. Unused means get no label."""
    distances = _squared_distances(heard.vectors, _directions(means))
    totals = _ACOUSTIC_SCALE * heard.weights[:, None] * distances
    change_costs = heard.change_costs.tolist()
    for before, row, change_cost in zip(totals, totals[1:], change_costs[1:], strict=False):
        row += np.minimum(before, before[before.argmin()] + change_cost)  # min is slower
    cheapest, lowest = totals.argmin(axis=1).tolist(), totals.min(axis=1).tolist()
    path = cheapest[-1:]
    for place in reversed(range(len(totals) - 1)):
        stays = totals[place, path[-1]] <= lowest[place] + change_costs[place + 1]
        path.append(path[-1] if stays else cheapest[place])
    return _renumbered(np.array(path[::-1]))


def _directions(means: Floats) -> Floats:
    return np.asarray(means / (np.linalg.norm(means, axis=1, keepdims=True) + 1e-9))


def _squared_distances(rows: Floats, columns: Floats) -> Floats:
    # einsum, unlike @, starts no BLAS threads to compete with onnxruntime's.
    products = np.einsum("id,jd->ij", rows, columns)
    return np.asarray(np.square(rows).sum(1)[:, None] + np.square(columns).sum(1) - 2 * products)


def _lowest(matrix: Floats) -> tuple[int, int]:
    return divmod(int(matrix.argmin()), len(matrix))


def _renumbered(labels: Ints) -> Ints:
    return np.unique(labels, return_inverse=True)[1]
