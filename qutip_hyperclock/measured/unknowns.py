"""The free parameters of a fit, with the user's starting values, bounds and priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from ..model.quantities import Quantity
from ..support import checks, limits, units
from ..support.errors import InputError
from ..support.suggestions import suggestion
from ..support.types import Values
from .curves import LIFETIMES, LINEAR, OWN, Curve
from .request import Request
from .scans import exact
from .search_ranges import UNBOUNDED, Interval, default_range

# These stand for zero and infinity where a reciprocal or a square must remain a float.
_TINY, _HUGE = 1e-100, 1e100
# The search covers this many standard deviations of a prior, on either side.
_PRIOR_SIGMAS = 5
# A wide prior on a lifetime reaches 0 s, an infinite rate. The search stops at this share of it.
_SHORTEST_SHARE = 0.1
# Bounds that are this many times wider than the search are only meant to be out of the way.
_WIDEST_BOUNDS = 10


@dataclass(frozen=True)
class Unknown:
    """One free parameter, in the coordinate that the optimiser moves.

    That is the rate for a lifetime, which stays finite where there is no decay, and otherwise
    the value less ``origin``.

    Attributes
    ----------
    label, name
        As the result has it, which may be ``contrast[1]``, and as the model does.
    quantity
        Its declaration.
    scans
        The positions of the scans that it applies to.
    start
        The expected coordinate. Of two fits that tie, the one nearer to it is taken.
    bounds, reach
        Where it may lie, and where the search looks for it.
    scale
        The change that turns the atom by about a radian, or moves the signal by its spread.
    origin
        What the line is counted from, on an absolute axis; otherwise 0.
    prior
        The mean and the standard deviation of a Gaussian in the value, less ``origin``.
    """

    label: str
    name: str
    quantity: Quantity
    scans: tuple[int, ...]
    start: float
    bounds: Interval
    reach: Interval
    scale: float
    origin: float = 0.0
    prior: Interval | None = None

    @property
    def is_lifetime(self) -> bool:
        """Whether its coordinate is the reciprocal of its value."""
        return self.name in LIFETIMES

    @property
    def is_linear(self) -> bool:
        """Whether it is the contrast or the offset, which do not change P."""
        return self.name in LINEAR

    @property
    def width(self) -> float:
        """The length of its reach."""
        return self.reach[1] - self.reach[0]

    def value(self, coordinate: Values) -> Values:
        """Return the value at a coordinate, less ``origin``."""
        if not self.is_lifetime:
            return coordinate
        with np.errstate(divide="ignore"):
            return np.divide(1.0, np.where(coordinate > _TINY**2, coordinate, 0.0))[()]

    def coordinate(self, value: float) -> float:
        """Return the coordinate of a value. A lifetime of 0 s or less has a huge rate."""
        return float(self.value(max(value, _TINY))) if self.is_lifetime else value

    def between(self, first: float, second: float) -> Interval:
        """Return the coordinates of two values, the lower one first."""
        ends = self.coordinate(first), self.coordinate(second)
        return min(ends), max(ends)

    def slope(self, coordinate: float) -> float:
        """Return the derivative of the value in the coordinate, which is -t² for a lifetime t."""
        if not self.is_lifetime:
            return 1.0
        return -(min(float(self.value(coordinate)), _HUGE) ** 2)

    def exact_value(self, coordinate: float, reference_hz: int) -> Decimal:
        """Return the value at a coordinate, on the axis that the user measured it on."""
        value = units.EXACT.add(exact(self.value(coordinate)), exact(self.origin))
        return units.EXACT.add(value, reference_hz if self.name == "line_hz" else 0)


def choose_unknowns(curves: Sequence[Curve], request: Request) -> list[Unknown]:
    """Return the unknowns of a fit, in the order of ``request.free``."""
    known = [_names_of(curve) for curve in curves]
    for name in request.free:
        checks.choice("free", name, dict.fromkeys(name for names in known for name in names))
    if {"rabi_hz", "area_scale"} <= set(request.free):
        raise InputError("free= holds rabi_hz and area_scale, which are one parameter. Keep one.")
    unknowns = []
    for name in request.free:
        scans = tuple(k for k, names in enumerate(known) if name in names)
        groups = {name: scans}
        if name in request.separate:
            groups = {f"{name}[{k}]": (k,) for k in scans}
        for label, group in groups.items():
            placed = default_range(name, label, [curves[k] for k in group], request)
            unknown = Unknown(label, name, request.quantities[name], group, *placed)
            unknowns.append(_as_asked(unknown, request))
    if len(unknowns) > limits.FIT_PARAMETERS:
        raise InputError(
            f"free= makes {len(unknowns)} parameters, past the limit of {limits.FIT_PARAMETERS}."
        )
    _refuse_what_is_not_free(unknowns, request)
    return unknowns


def _names_of(curve: Curve) -> list[str]:
    """Return the names that may be free in a scan, which are all but the one that it varies."""
    varied = {"frequency_hz": "detuning_hz", "dark_time": "dark_time"}.get(curve.scan.over)
    return [name for name in (*OWN, "rabi_hz", *curve.model.parameters) if name != varied]


def _refuse_what_is_not_free(unknowns: Sequence[Unknown], request: Request) -> None:
    labels = dict.fromkeys(name for u in unknowns for name in (u.name, u.label))
    for argument in ("separate", "start", "bounds", "priors"):
        allowed = request.free if argument == "separate" else labels
        for name in getattr(request, argument):
            if name not in allowed:
                raise InputError(
                    f"{argument}= has {checks.shown(name)}, which is not free. "
                    + suggestion(name, labels)
                )


def _as_asked(unknown: Unknown, request: Request) -> Unknown:
    """Return an unknown with the user's prior, starting value and bounds, applied in that order."""
    prior = _entry(request.priors, unknown)
    start = _entry(request.start, unknown)
    bounds = _entry(request.bounds, unknown)
    if prior is not None:
        unknown = _with_prior(unknown, prior, request)
    if start is not None:
        unknown = _with_start(unknown, start, request)
    if bounds is not None:
        bounded = _with_bounds(unknown, bounds, request)
        if start is not None and bounded.start != unknown.start:
            raise InputError(f"start[{unknown.label!r}]={start} is outside its bounds.")
        unknown = bounded
    low, high = unknown.bounds
    return replace(unknown, reach=(max(unknown.reach[0], low), min(unknown.reach[1], high)))


def _entry(table: Mapping[str, object], unknown: Unknown) -> object:
    """Return what is given for ``contrast[1]``, or else for ``contrast``, or else None."""
    return table.get(unknown.label, table.get(unknown.name))


def _pair(where: str, given: object, meaning: str) -> tuple[object, object]:
    if not isinstance(given, list | tuple | np.ndarray) or np.shape(given) != (2,):
        raise InputError(f"{where}={checks.shown(given)} must be a pair, ({meaning}).")
    return given[0], given[1]


def _with_prior(unknown: Unknown, given: object, request: Request) -> Unknown:
    """Return an unknown that is expected at its prior's mean, and looked for around it."""
    where = f"priors[{unknown.label!r}]"
    given_mean, given_sigma = _pair(where, given, "mean, standard deviation")
    mean = request.number(f"{where}[0]", unknown.name, given_mean)
    unit = unknown.quantity.unit
    sigma = checks.real(f"priors[{unknown.name!r}][1]", given_sigma, _TINY, unit=unit)
    lowest = mean - _PRIOR_SIGMAS * sigma
    if unknown.is_lifetime:
        lowest = max(lowest, _SHORTEST_SHARE * mean)
    reach = unknown.between(lowest, mean + _PRIOR_SIGMAS * sigma)
    return replace(unknown, start=unknown.coordinate(mean), reach=reach, prior=(mean, sigma))


def _with_start(unknown: Unknown, given: object, request: Request) -> Unknown:
    """Return an unknown whose search also covers the surroundings of a starting value."""
    where = f"start[{unknown.label!r}]"
    start = unknown.coordinate(request.number(where, unknown.name, given))
    if not unknown.bounds[0] <= start <= unknown.bounds[1]:
        raise InputError(f"{where}={given} is not a value that it can have.")
    half = unknown.width / 2
    reach = min(unknown.reach[0], start - half), max(unknown.reach[1], start + half)
    return replace(unknown, start=start, reach=reach)


def _with_bounds(unknown: Unknown, given: object, request: Request) -> Unknown:
    """Return an unknown within the user's bounds too, and looked for over all that they allow."""
    where = f"bounds[{unknown.label!r}]"
    ends = list(UNBOUNDED)
    for side, end in enumerate(_pair(where, given, "lowest, highest")):
        if end is not None:
            ends[side] = request.number(where, unknown.name, end, infinite=True)
    asked = unknown.between(*ends)
    low, high = max(unknown.bounds[0], asked[0]), min(unknown.bounds[1], asked[1])
    if not (ends[0] < ends[1] and low < high):
        raise InputError(f"{where}={checks.shown(given)} leaves no room.")
    start = min(max(unknown.start, low), high)
    if high - low < _WIDEST_BOUNDS * unknown.width:
        reach = low, high
    elif unknown.reach[0] <= start <= unknown.reach[1]:
        reach = unknown.reach  # to cover such bounds would spread the search too thinly
    else:
        reach = start - unknown.width / 2, start + unknown.width / 2
    return replace(unknown, start=start, bounds=(low, high), reach=reach)
