"""A protocol that was designed for a target, beside the catalogue's fastest and the bound."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ..choice.recommendation_result import Choice
from ..choice.timed_models import Timing
from ..model import spelling
from ..model.protocol import Protocol
from ..servo.noise_shift import LEAST_NOISE_ERROR
from ..support import text
from .blends.dictionary import Dictionary
from .blends.shot_table import AWAY_PENALTY
from .blends.timings import DRAWS


@dataclass(frozen=True, repr=False)
class TargetDesign(text.Readable):
    """What ``for_target`` found. Every ``Choice`` in it is from the assessment of ``recommend``.

    Attributes
    ----------
    target
        The total fractional uncertainty that was asked for.
    choice
        What to run: the ``blend``, or the ``catalogue``'s fastest if that is within 5% of it. Its
        ``clock`` has the light shifts and the servo that go with its ``protocol``.
    blend, catalogue
        The best blend, or None if there is none that locks, and the catalogue's fastest protocol.
    bound
        The seconds before which no blend of the dictionary's shots reaches the target. It is
        infinite if none does, and NaN if the laser cannot be locked.
    assumptions
        The sentences under which the bound holds.
    doubled
        For the name of each of the clock's bounds and ``uncertainties``, the blend and the
        catalogue's fastest when that one is doubled. They keep their timing and weights, and get
        their best servo.

    Examples
    --------
    >>> clock = hc.stability.Clock(
    ...     frequency_hz=4e14, tau=0.1, dark_time=2, light_shift_uncertainty_hz=0.2
    ... )
    >>> fixed = {"tau": 0.1, "dark_time": 2, "max_shots": 2, "progress_bar": False}
    >>> found = hc.design.for_target(clock, target=1e-17, protocols=["ramsey"], **fixed)
    >>> found.catalogue_wins, found.catalogue.reached, found.choice.reached
    (False, False, True)
    """

    target: float
    choice: Choice
    blend: Choice | None
    catalogue: Choice
    bound: float
    assumptions: tuple[str, ...]
    doubled: Mapping[str, tuple[Choice, Choice]]

    @property
    def protocol(self) -> Protocol:
        """The protocol to run, on the clock ``choice.clock``."""
        return self.choice.protocol

    @property
    def catalogue_wins(self) -> bool:
        """Whether the protocol to run is the catalogue's."""
        return self.choice is not self.blend

    @property
    def verdict(self) -> str:
        """What to run, and how it compares with the catalogue and the bound, in plain words."""
        return " ".join(filter(None, [self._comparison(), self._advice(), self._bound()]))

    def _comparison(self) -> str:
        blend, rival = self.blend, self.catalogue
        if not self.choice.reached:
            return f"Neither the catalogue nor a blend reaches {self.target:g}."
        if blend is None or not blend.reached:
            return f"No blend that was found reaches {self.target:g}, but {rival.name} does."
        if not rival.reached:
            return f"The catalogue does not reach {self.target:g}, but the blend does."
        ratio = f"{blend.time_to_target / rival.time_to_target:.2f} of its time"
        if self.catalogue_wins:
            return f"The catalogue's {rival.name} is as good: the best blend takes {ratio}."
        return f"The catalogue's fastest is {rival.name}, and the blend takes {ratio}."

    def _advice(self) -> str:
        if self.choice.reached:
            return self.choice._advice(f"a total uncertainty of {self.target:g}")
        rows = filter(None, (self.catalogue, self.blend))
        return " ".join(f"For {row.name}, {row.limit}." for row in rows)

    def _bound(self) -> str:
        if math.isnan(self.bound):
            return "There is no bound, since no timing keeps a cycle of two shots locked."
        if math.isinf(self.bound):
            return "No blend of these shots reaches the target."
        words = f"No blend of these shots takes less than {text.duration(self.bound)}"
        if not self.catalogue.reached:
            return f"{words}."
        ratio = self.bound / self.catalogue.time_to_target
        words += f", which is {ratio:.2f} of the time of {self.catalogue.name}."
        if round(ratio, 2) > 1:
            words += " That protocol is outside the bound's assumptions."
        return words

    def __str__(self) -> str:
        parts = [self.verdict]
        if self.blend:
            parts.append(_shots(self.blend.protocol))
        if self.blend and self.doubled:
            rows = {"none": (self.blend, self.catalogue), **self.doubled}
            heading = ["doubled", self.blend.name, "systematic", self.catalogue.name, "systematic"]
            cells = [[name, *_cells(pair[0]), *_cells(pair[1])] for name, pair in rows.items()]
            parts.append(text.table([heading, *cells]))
        if self.assumptions:
            parts.append("\n- ".join(["The bound assumes the following.", *self.assumptions]))
        return "\n\n".join(parts)


def _shots(protocol: Protocol) -> str:
    rows = [
        [f"{shot.weight:+g}", str(shot.initial), " ".join(map(spelling.describe, shot.sequence))]
        for shot in protocol.shots
    ]
    return text.table([["weight", "from", "the blend's shots, in order"], *rows])


def _cells(choice: Choice) -> list[str]:
    time = text.duration(choice.time_to_target) if choice.reached else "out of reach"
    return [time, f"{choice.uncertainty:.2e}" if math.isfinite(choice.uncertainty) else "no lock"]


def assumptions(dictionary: Dictionary, solved: Collection[Timing]) -> tuple[str, ...]:
    """Return the sentences under which a bound holds, given the timings that were solved."""
    if not solved:
        return ()
    timings = ", ".join(f"({text.si(t, 's')}, {text.si(dark, 's')})" for t, dark in solved)
    return (
        f"The dictionary has {dictionary}.",
        "A blend runs any of them, in any proportion, in one loop that steers no step. Its weights "
        "add up to 0.",
        "All its shots share one tau and one dark time, since the light shifts hold for one "
        f"intensity. The bound is proven at {timings}, where a search of the timings led.",
        "The signal is linear about the best blend's lock point. Of another blend's distance from "
        f"that, {AWAY_PENALTY:.0%} counts as an uncertainty.",
        f"{DRAWS} draws stand for the uncertain inputs. The mean shift is corrected for, and "
        f"{LEAST_NOISE_ERROR:.0%} of the noise's shift is uncertain.",
        "The noise's shift comes from the laser's mean error in a shot, and from white noise.",
        "The laser strays as it does in a cycle of two shots, which must stay locked. The servo "
        "has no lag, nothing drifts, and no sequencer rounds.",
        "The laser's spectrum is level about each harmonic of a shot's rate. If it falls with the "
        "frequency, that leaves out some of the Dick effect.",
    )
