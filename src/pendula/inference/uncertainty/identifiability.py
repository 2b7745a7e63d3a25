"""Practical identifiability (Raue and others, 2009): what the data cannot tell, in plain words.

Unknowns are tied where their variance inflation factor, the diagonal of the inverse correlation matrix, is large.
"""

import numpy as np

from pendula.data import Floats
from pendula.errors import listed
from pendula.inference.parameters.vector import Unknowns
from pendula.inference.uncertainty.intervals import Uncertainty

_TIED = 9.0
"""Unknowns are tied if knowing the others would cut one's variance by this factor."""


def vague(unknowns: Unknowns, point: Floats, uncertainty: Uncertainty) -> np.ndarray:
    """The coordinates asked for whose interval is wider than their value, or covers most of their bounds."""
    widest = np.minimum(unknowns.scales(point) + unknowns.integer, 0.9 * (unknowns.high - unknowns.low))
    return unknowns.asked & ~unknowns.of_role("spread") & (uncertainty.high - uncertainty.low > widest)


def identifiability_warnings(unknowns: Unknowns, point: Floats, uncertainty: Uncertainty) -> list[str]:
    unsure, labels = vague(unknowns, point, uncertainty), np.array(unknowns.labels)
    low, high = unknowns.natural(uncertainty.low), unknowns.natural(uncertainty.high)
    spans = np.array(
        [f"{label} from {_short(a)} to {_short(b)}" for label, a, b in zip(labels, low, high, strict=True)]
    )
    tied, sentences = _tied(unknowns, unsure, uncertainty.covariance), []
    if len(tied):
        sentences.append(
            f"The data cannot separate {_and(labels[tied])}: only "
            f"{_combination(unknowns, point, uncertainty.covariance, tied)} is determined. Values of "
            f"{_and(spans[tied])} fit about equally well. Fix one from other knowledge, or add a second series."
        )
    unsure[tied] = False
    for position, block in enumerate(unknowns.blocks):
        own = unsure & (unknowns.owners == position)
        if own.any() and block.first.size == 1:
            sentences.append(
                f"The data barely determine {block.name}: they allow values of {spans[own][0]}. "
                "Fix it from other knowledge, or fit a longer span."
            )
        elif own.any():
            sentences.append(
                f"The data barely determine {own.sum():,} of the {block.first.size:,} values of {block.name}: "
                f"{listed(labels[own], most=4)}. See their intervals before you use them."
            )
    return sentences


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _and(texts: np.ndarray) -> str:
    return f"{', '.join(texts[:-1])} and {texts[-1]}"


def _tied(unknowns: Unknowns, unsure: np.ndarray, covariance: Floats) -> np.ndarray:
    """The single unknowns that are vague because they make up for one another, and their partners."""
    singles = np.flatnonzero(unknowns.asked & unknowns.single)
    sd = np.sqrt(np.diag(covariance)[singles])
    correlation = covariance[np.ix_(singles, singles)] / np.outer(sd, sd)
    entangled = np.diag(np.linalg.inv(correlation + 1e-12 * np.eye(len(singles)))) > _TIED
    lost = entangled & unsure[singles]
    tied = singles[entangled & (np.abs(correlation[lost]) > 0.8).any(axis=0)]
    return tied if len(tied) > 1 else tied[:0]


def _combination(unknowns: Unknowns, point: Floats, covariance: Floats, tied: np.ndarray) -> str:
    """The simple expression that stays most nearly the same along the valley."""
    if len(tied) == 2 and not unknowns.logarithmic[tied].any():
        (a, b), (x, y) = (unknowns.labels[j] for j in tied), point[tied]
        dx, dy = covariance[tied[0], tied]
        changes = {
            f"{a} − {b}": (dx, -dy),
            f"{a} + {b}": (dx, dy),
            f"{a} / {b}": (dx * y, -dy * x),
            f"{a} × {b}": (dx * y, dy * x),
        }
        leftover = {text: abs(p + q) / (abs(p) + abs(q)) for text, (p, q) in changes.items() if p or q}
        if leftover[best := min(leftover, key=leftover.__getitem__)] < 0.1:
            return best
    return "a combination of them"
