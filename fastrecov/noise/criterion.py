"""The one criterion that chooses among models of the noise.

A richer model is scored against the simpler one that it would replace, in nats for each
independent power that is measured:

    score = gain - (2 × misfit)² - tolerance - parameters × chance

`gain` is how much better it explains the powers: the fall in their gamma deviance. `misfit` is how
far those powers are from behaving as noise, as the logarithm of a ratio. Signal only adds power,
and this term keeps a model from explaining it. `chance` is Schwarz's (1978) price of a parameter.
The candidate with the highest score is taken, if that is positive.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

Fitted = TypeVar("Fitted")
Scored = tuple[str, float, Fitted]  # a name, a score and a model

# A variance that is off by a tenth is a sigma that is off by 5%, which costs the filters about
# 0.1 dB. No model is worth having for less.
TOLERANCE = 0.1**2 / 2


class Candidate(NamedTuple):
    """A model that was weighed, for the record."""

    family: str
    name: str
    score: float
    chosen: bool


def score(gain: float, misfit: float, parameters: float, cells: float) -> float:
    """`cells` is how many independent powers the gain rests on."""
    cells = max(cells, 2.0)
    return gain - (2 * misfit) ** 2 - TOLERANCE - parameters * math.log(cells) / (2 * cells)


def choose(family: str, scored: Iterable[Scored[Fitted]], record: list[Candidate]) -> Fitted | None:
    """The best model, or None if the simpler one stands."""
    listed = [each for each in scored if math.isfinite(each[1])]
    best = max(listed, key=lambda each: each[1], default=None)
    best = best if best is not None and best[1] > 0 else None
    record += [Candidate(family, each[0], float(each[1]), each is best) for each in listed]
    return None if best is None else best[2]
