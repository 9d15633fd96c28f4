"""Events that excite later ones."""

from modulant.likelihoods.excited.events import ExcitedEvents, excited
from modulant.likelihoods.excited.stamps import excited_stamps

__all__ = ["ExcitedEvents", "excited", "excited_stamps"]
