"""The design of a whole protocol for a clock and a target. ``blends`` has the mathematics."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from ..choice.recommendation import recommend
from ..choice.recommendation_result import TIE, Choice
from ..choice.servo_choice import Goal
from ..choice.timing_ranges import TimingRanges, checked_range, longest_useful_time
from ..clock.description import Clock
from ..clock.timing import resolve
from ..model.protocol import Protocol, Shot, timing_of
from ..protocols.paper import hr3
from ..support import checks, limits, model_warnings, tasks, text
from ..support.errors import InputError
from ..support.types import Number, Numbers
from .blends.dictionary import Dictionary, starts_excited
from .blends.stages import Stages
from .blends.timings import Task
from .target_result import TargetDesign, assumptions

# Times that differ by less than this factor are equal, as far as an assessment can tell.
_ACCURACY = 1.02
_STAGES = 5


@model_warnings.once
def for_target(
    clock: Clock,
    *,
    target: Number,
    max_shots: int = 8,
    excited_start: bool = True,
    shots: Iterable[Shot | Protocol | str] = (),
    protocols: Iterable[Protocol | str] | None = None,
    tau: Numbers | None = None,
    dark_time: Numbers | None = None,
    hop_chance: Number = 0.05,
    second_integrator: bool = True,
    seed: int = 0,
    executor: Executor | None = None,
    progress_bar: tasks.ProgressBar = None,
) -> TargetDesign:
    """Design the protocol that reaches a total uncertainty soonest, and bound how soon any could.

    It blends shots from a dictionary in one servo loop, and chooses their weights, their order and
    their timing. ``stability.recommend`` then assesses the blend as a running clock, on draws that
    it was not fitted to. If the catalogue's fastest protocol is within 5% of it, that is returned.
    Unlike the searches for a sequence, it gives no result after Ctrl-C.

    Parameters
    ----------
    clock
        The clock, with its uncertainties. The blend is tuned to those, and to no others.
    target
        The total fractional uncertainty to reach, such as ``1e-18``.
    max_shots
        The most shots in a cycle, from 2 to 16. A blend has an even number.
    excited_start
        Whether a shot may start from e. This and ``max_shots`` hold for the catalogue too.
    shots
        Further shots for the dictionary, or protocols or their names, whose shots are taken.
        Write them at the clock's timing. They are stretched to any other, and their mirror images
        are added.
    protocols
        Those to beat, as for ``compare``. By default, the catalogue's and the clock's own.
    tau, dark_time, hop_chance, second_integrator
        As for ``recommend``.
    seed
        The same seed gives the same design, up to rounding.
    executor
        Shares out the protocols and the cycles.
    progress_bar
        By default, long work shows its progress. False is silent; the rest is as in QuTiP.

    Returns
    -------
    TargetDesign
        The protocol to run and its assessment, the bound, and what doubled uncertainties do.

    Examples
    --------
    Nothing is uncertain here, so no blend is faster than Ramsey's method.

    >>> clock = hc.stability.Clock(frequency_hz=4e14, tau=0.1, dark_time=2)
    >>> fixed = {"tau": 0.1, "dark_time": 2, "max_shots": 2, "progress_bar": False}
    >>> found = hc.design.for_target(clock, target=1e-17, protocols=["ramsey"], **fixed)
    >>> print(found.protocol, f"{found.bound / found.choice.time_to_target:.1f}")
    90±90 T 90 1.0
    """
    checks.instance("clock", clock, Clock)
    max_shots = checks.integer("max_shots", max_shots, 2, limits.BLEND_SHOTS)
    excited_start = checks.flag("excited_start", excited_start)
    seed = checks.integer("seed", seed, 0, 2**128)
    dictionary = Dictionary(clock, shots, excited_start=excited_start)
    rivals = _rivals(clock, protocols, max_shots, excited_start)

    with tasks.Progress(progress_bar, _STAGES) as progress:
        advice = recommend(
            clock,
            rivals,
            target=target,
            tau=tau,
            dark_time=dark_time,
            hop_chance=hop_chance,
            second_integrator=second_integrator,
            executor=executor,
        )
        catalogue = min(advice.rows, key=lambda row: row.time_to_target)
        progress.update()

        goal = Goal(advice.target, checks.real("hop_chance", hop_chance), second_integrator)
        given = checked_range("tau", tau), checked_range("dark_time", dark_time)
        reference = hr3(tau=clock.tau, dark_time=clock.dark_time)
        ranges = TimingRanges(*given, longest_useful_time(clock)).for_protocol(reference, clock)
        task = Task(replace(clock, protocols=()), goal, dictionary, ranges, max_shots, seed)
        stages = Stages(task, executor)
        with model_warnings.held():  # the assessment gives those that concern the result
            stages.find_bound(catalogue)
            progress.update()
            finalists = stages.finalists()
        progress.update()

        assess = partial(_assessed, goal)
        blend = _best_blend(assess, clock, finalists, executor)
        progress.update()
        doubled = _doubled(assess, clock, blend, catalogue, executor)
        progress.update()
    _warn_of_broken_bound(stages.bound, blend)
    wins = blend and (1 + TIE) * blend.time_to_target < catalogue.time_to_target
    return TargetDesign(
        target=goal.target,
        choice=blend if blend and wins else catalogue,
        blend=blend,
        catalogue=catalogue,
        bound=stages.bound,
        assumptions=assumptions(dictionary, stages.timings),
        doubled=doubled,
    )


Assessed = tuple[Choice, list[model_warnings.HeldWarning]]
Assess = Callable[[tuple[Clock, Protocol]], Assessed]


def _rivals(
    clock: Clock, protocols: Iterable[Protocol | str] | None, max_shots: int, excited_start: bool
) -> list[Protocol]:
    """Return those of the protocols to beat that keep to what a blend must."""
    named = resolve(clock, protocols)
    allowed = [
        protocol
        for protocol in named
        if len(protocol.shots) <= max_shots
        and (excited_start or not any(map(starts_excited, protocol.shots)))
    ]
    if not allowed:
        raise InputError(
            f"protocols={checks.shown([protocol.name for protocol in named])} holds none that "
            f"keeps to max_shots={max_shots} and excited_start={excited_start}."
        )
    return allowed


def _assessed(goal: Goal, subject: tuple[Clock, Protocol]) -> Assessed:
    """Return a protocol's assessment at its own timing, with the warnings that it gave."""
    clock, protocol = subject
    tau, dark_time = map(float, timing_of(protocol))
    with model_warnings.held() as raised:
        advice = recommend(
            clock, [protocol], tau=tau or None, dark_time=dark_time or None, **goal._asdict()
        )
    return advice.rows[0], raised


def _best_blend(
    assess: Assess, clock: Clock, blends: list[Protocol], executor: Executor | None
) -> Choice | None:
    """Return the shortest cycle that is about as fast as any, and give its warnings."""
    subjects = [(clock, protocol) for protocol in blends]
    assessed = list(tasks.run(assess, subjects, len(subjects), executor))
    if not assessed:
        return None
    soonest = min(choice.time_to_target for choice, _ in assessed)
    near = [each for each in assessed if each[0].time_to_target <= _ACCURACY * soonest]
    # If none reaches the target, the first is the nearest.
    best, raised = min(near, key=lambda each: each[0].reached * len(each[0].protocol.shots))
    model_warnings.release(raised)
    return best


def _warn_of_broken_bound(bound: float, blend: Choice | None) -> None:
    if blend and _ACCURACY * blend.time_to_target < bound:
        model_warnings.warn(
            f"The blend takes {text.duration(blend.time_to_target)} in the full assessment, which "
            "is less than the bound. The bound's assumptions do not hold on this clock, so do not "
            "rely on it. The blend's own figures do not rest on them."
        )


def _doubled(
    assess: Assess, clock: Clock, blend: Choice | None, catalogue: Choice, executor: Executor | None
) -> dict[str, tuple[Choice, Choice]]:
    """Return how the two fare at their timings, as each bound or uncertainty is doubled."""
    if blend is None or not (blend.reached or catalogue.reached):
        return {}
    clocks = {}
    if hz := clock.light_shift_uncertainty_hz:
        clocks["light_shift_uncertainty_hz"] = replace(clock, light_shift_uncertainty_hz=2 * hz)
    if bound := clock.area_scale_uncertainty:
        widest = min(2 * bound, clock.area_scale)  # there is no field below 0
        clocks["area_scale_uncertainty"] = replace(clock, area_scale_uncertainty=widest)
    for name, sigma in clock.uncertainties.items():
        if sigma:
            clocks[name] = replace(clock, uncertainties={**clock.uncertainties, name: 2 * sigma})
    subjects = [(each, row.protocol) for each in clocks.values() for row in (blend, catalogue)]
    rows = [row for row, _ in tasks.run(assess, subjects, len(subjects), executor)]
    return dict(zip(clocks, zip(rows[::2], rows[1::2], strict=True), strict=True))
