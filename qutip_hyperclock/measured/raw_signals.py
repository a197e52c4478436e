"""A signal as it was acquired, which may be complex or a block of shots, as one value a point."""

import math

import numpy as np

from ..support import checks, model_warnings
from ..support.errors import InputError
from ..support.tables.data_sets import as_floats
from ..support.tables.selection import Chosen
from ..support.types import Array
from .scans import MOST_TRIALS

# Two states give a line in the plane of I and Q. Past this ratio of its width to its length, the
# points are a cloud or an arc.
_WIDEST_LINE = 0.5
# Fewer shots give each point's own error to worse than 16%, and a fit would favour the lucky ones.
_SHOTS_FOR_OWN_ERROR = 20
# So few columns of analogue values are more likely channels, such as I and Q, than shots.
_MOST_CHANNELS = 4


def reduced(chosen: dict[str, Chosen], trials: object) -> tuple[dict[str, Chosen], list[str]]:
    """Return the arrays of a scan with one real y for each x, and notes on how it was made.

    ``trials`` is their number for every value of y, if the user gave one.
    """
    if trials is not None:
        count = checks.integer("trials", trials, 1, MOST_TRIALS)
        chosen = chosen | {"trials": Chosen(np.array(count), str(count))}
    if "x" not in chosen:
        raise InputError("name the array of what was varied with x=, as well.")
    x, y = chosen["x"], chosen["y"]
    notes = []
    values = y.values
    if values.ndim == 2 or _has_complex(values):
        values = _as_numbers(y)
    is_block = values.ndim == 2 and x.values.ndim == 1
    turned = is_block and _points_lie_across(x, y._replace(values=values))
    if turned:
        values = values.T
    if np.iscomplexobj(values) and values.ndim in (1, 2):
        values, note = _projected(values, y.path)
        notes.append(note)
    chosen = chosen | {"y": y._replace(values=values)}
    if is_block:
        chosen, note = _pooled(chosen, turned)
        notes.append(note)
    elif values.ndim == 2 and x.values.shape == values.shape:  # each shot has its own x
        chosen = {role: _flat(array, values.shape) for role, array in chosen.items()}
    return chosen, notes


def _as_numbers(array: Chosen) -> Array:
    """Return a signal as floats, or as complex numbers if it has any."""
    values = array.values
    return values.astype(complex) if _has_complex(values) else as_floats(array.path, values)


def _has_complex(values: Array) -> bool:
    if values.dtype == object:
        return any(isinstance(value, complex) for value in values.flat)
    return bool(np.iscomplexobj(values))


def _flat(array: Chosen, shape: tuple[int, ...]) -> Chosen:
    return array._replace(values=array.values.ravel()) if array.values.shape == shape else array


def _means(block: Array) -> Array:
    """Return the mean of each row, without its NaNs. It is NaN if the row has nothing else."""
    counts = np.count_nonzero(~np.isnan(block), axis=1)
    return np.asarray(np.where(counts, np.nansum(block, axis=1) / np.maximum(counts, 1), np.nan))


def _points_lie_across(x: Chosen, y: Chosen) -> bool:
    """Return whether a block's second axis runs over the points, and its first over the shots."""
    points, shape = len(x.values), y.values.shape
    if points not in shape:
        raise InputError(
            f"y={checks.shown(y.path)} has the shape {shape}, but x={checks.shown(x.path)} has "
            f"{points} values. A block of shots has a row or a column for each."
        )
    if shape[0] != shape[1]:
        return bool(shape[1] == points)
    across = bool(np.nanvar(_means(y.values.T)) > np.nanvar(_means(y.values)))
    model_warnings.warn(
        f"{checks.shown(y.path)} has as many shots as points. Each {'column' if across else 'row'} "
        "is taken for a point, since their means differ more. Look at the scan to confirm it."
    )
    return across


def _projected(signal: Array, path: str) -> tuple[Array, str]:
    """Return Re(z·exp(-iθ)), where θ is the direction in which the points' means spread most.

    With d for a mean less that of all, 2θ = arg Σd². Of the two opposite directions, it is the one
    that makes the mean signal positive. ``signal`` has the shape (points,) or (points, shots).
    """
    means = _means(signal.reshape(len(signal), -1).astype(complex))
    means = means[np.isfinite(means)]
    if not means.size:
        raise InputError(f"y={checks.shown(path)} has no finite value.")
    spread = means - means.mean()
    direction = np.exp(0.5j * np.angle(np.sum(spread**2)))
    if (means.mean() / direction).real < 0:
        direction = -direction
    length, width = np.std((spread / direction).real), np.std((spread / direction).imag)
    if width > _WIDEST_LINE * length:
        model_warnings.warn(
            f"The complex signal spreads {width / length:.0%} as far across its main axis as along "
            "it, so the projection may lose part of the signal. Look at I against Q."
        )
    angle = math.degrees(np.angle(direction))
    note = f"Projected the complex signal on its main axis, at {angle:.1f}° from the real one."
    return (signal / direction).real, note


def _pooled(chosen: dict[str, Chosen], turned: bool) -> tuple[dict[str, Chosen], str]:
    """Return each point's mean over its shots, with its trials or its standard error.

    y has the shape (points, shots), and NaN is a shot that was not taken.
    """
    y = chosen["y"]
    block = y.values
    taken = ~np.isnan(block)
    shots, means = taken.sum(axis=1), _means(block)
    said = f"Each point has up to {block.shape[1]} shots"
    if "trials" in chosen:
        each = as_floats(chosen["trials"].path, chosen["trials"].values)
        trials, fractions = _with_trials(block, each.T if turned else each, chosen["trials"].path)
        made = {
            "y": y._replace(values=fractions),
            "trials": chosen["trials"]._replace(values=trials),
        }
        return chosen | made, f"{said}, whose trials are added."
    chosen = chosen | {"y": y._replace(values=means)}
    if "errors" in chosen:
        return chosen, f"{said}, which are averaged."
    if np.isin(block[taken], (0, 1)).all():
        counted = Chosen(shots, y.path)
        return chosen | {"trials": counted}, f"{said} of 0 or 1, which are its trials."
    if block.shape[1] <= _MOST_CHANNELS:
        model_warnings.warn(
            f"The {block.shape[1]} values for each point in {checks.shown(y.path)} are averaged as "
            "shots. If they are channels, pick one with an index, as in 'name[:, 0]'."
        )
    squares = np.nansum((block - means[:, None]) ** 2, axis=1)
    freedom = np.maximum(shots - 1, 0)
    if not squares.any():
        return chosen, f"{said}, which are all alike."
    used = shots > 0
    if shots[used].min() >= _SHOTS_FOR_OWN_ERROR and squares[used].all():
        variances, source = squares / np.maximum(freedom, 1), "their scatter"
    else:
        variances, source = squares.sum() / freedom.sum(), "the scatter at all points together"
    errors = Chosen(np.sqrt(variances / np.maximum(shots, 1)), y.path)
    return chosen | {"errors": errors}, f"{said}. Their mean is y, and its error is from {source}."


def _with_trials(block: Array, each: Array, path: str) -> tuple[Array, Array]:
    """Return each point's trials and its fraction of them, from the trials of each shot."""
    if each.shape not in ((), block.shape[:1], block.shape):
        raise InputError(
            f"trials={checks.shown(path)} has the shape {each.shape}, but the block of shots has "
            f"{block.shape}."
        )
    each = np.broadcast_to(each.reshape(len(each), -1) if each.ndim else each, block.shape)
    taken = ~np.isnan(block + each)
    values, each = np.where(taken, block, 0), np.where(taken, each, 0)
    if np.isin(values, (0, 1)).all() and each.max() > 1:
        raise InputError(
            "each shot of y is 0 or 1, so is one trial, and the shots are counted already. Leave "
            "out trials=."
        )
    counts = values if values.max() > 1 else values * each
    if (counts < 0).any() or (counts > each).any() or (values.max() > 1 and (values % 1).any()):
        raise InputError(
            "with trials, the shots of y must be all counts from 0 to trials, or all fractions "
            "from 0 to 1."
        )
    trials = each.sum(axis=1)
    return trials, np.where(trials > 0, counts.sum(axis=1) / np.maximum(trials, 1), np.nan)
