"""Reading a scan from a file."""

from dataclasses import replace
from decimal import Decimal
from functools import partial
from itertools import combinations

import numpy as np

from ..support import checks, files, limits, model_warnings, units
from ..support.errors import InputError
from ..support.tables import Block, Column, Table, read_table
from ..support.tables.row_numbers import count_row_numbers, names_a_setting, warn_if_row_numbers
from ..support.tables.validity import is_mark, valid_rows, words_of
from ..support.types import Array
from .raw_signals import reduced
from .scans import ABSOLUTE_HZ, AXES, HARMLESS_ROUNDING, Scan, exact, round_number

# A smaller number given as ``trials`` is more likely the position of a column.
_FEWEST_SHARED_TRIALS = 10
# Eight turns. Hardly anyone scans a phase further, and a scan in degrees is hardly ever narrower.
_WIDEST_SCAN_IN_RADIANS = 50
# Single precision rounds x by 1e-7 of its size. This share of the scan's width may show in a fit.
_COARSE_ROUNDING = 1e-4
# Words that head a radio frequency, which moves the light by a multiple of itself.
_MODULATOR_WORDS = {"aom", "dds"}


@model_warnings.once
def read_scan(
    path: files.PathLike,
    *,
    over: str,
    x: Column | None = None,
    y: Column | None = None,
    errors: Column | None = None,
    trials: Column | None = None,
    valid: Column | None = None,
    invalid: Column | None = None,
    unit: str | None = None,
    block: Block = 0,
    decimal: str | None = None,
) -> Scan:
    r"""Read a scan from a file, as an instrument, a program or a spreadsheet saved it.

    Parameters
    ----------
    path
        A table with a row for each point, as text or xlsx, or a file of arrays: HDF5, npz, npy,
        MATLAB or JSON. It may be inside gz or zip.
    over
        ``"frequency_hz"``, ``"dark_time"``, ``"pulse_time"`` or ``"phase"``, as for ``Scan``.
    x, y, errors, trials
        Columns, by name or by position from 0. A number of ``trials`` that is 10 or more, and
        is past the last column, counts the trials at every point. By default ``x`` and ``y``
        are the first two columns, not counting one that numbers the rows.
        An array goes by its path, as in ``"datasets/times"`` or ``"data[:, 0]"``, and with no
        names the error lists the file's arrays. There ``y`` may be complex, and is then projected
        on its main axis. It may also be a block with several shots for each point.
    valid, invalid
        A column that is 0 in the bad rows, or one that is 0 in the good rows. Bad rows are left
        out. By default, a name such as "valid" or "flag" shows the column, and ``valid=False``
        uses all rows.
    unit
        The unit of ``x``, such as ``"MHz"``, ``"µs"`` or ``"deg"``. By default it is the one in
        the heading or the attributes, and otherwise Hz, seconds or radians.
    block
        Which table of the file to read, counted from 0, or the name of a workbook's sheet or of a
        zip's member.
    decimal
        The decimal mark, ``"."`` or ``","``, for a file that leaves it in doubt.

    Returns
    -------
    Scan
        Printing it shows what was taken from the file, and what was skipped.

    Examples
    --------
    >>> _ = Path("flop.csv").write_text("time (us);excited\n0;0,02\n2,5;0,48\n5;0,97\n")
    >>> hc.measured.read_scan("flop.csv", over="pulse_time").x
    array([0.0e+00, 2.5e-06, 5.0e-06])
    """
    base = AXES[checks.choice("over", over, AXES)].unit or ""
    with files.located(files.as_path(path), keywords=True):
        wanted = {"x": x, "y": y, "errors": errors, "trials": trials}
        named = wanted | {"valid": valid, "invalid": invalid}
        reduction = partial(reduced, trials=None if isinstance(trials, str) else trials)
        table = read_table(path, block=block, decimal=decimal, columns=named, reduction=reduction)
        past_columns = max(_FEWEST_SHARED_TRIALS, len(table.names))
        shared = not table.roles and isinstance(trials, int | np.integer) and trials >= past_columns
        if table.roles:  # a block of shots adds its trials or its errors
            wanted = {role: table.roles.get(role) for role in wanted}
        at = _columns(table, wanted | {"trials": None} if shared else wanted, base)
        table = valid_rows(table, at.values(), valid, invalid).complete(list(at.values()))
        values, reference, note = _abscissa(table, at["x"], unit, base)
        rest = _ordinates(table, at)
        roles = ", ".join(f"{role} from {table.label(k)}" for role, k in at.items())
        scan = Scan(
            over,
            values,
            rest["y"],
            errors=rest.get("errors"),
            trials=trials if shared else rest.get("trials"),
            reference_hz=reference,
            notes=(*table.notes, f"Read {roles}. {note}"),
        )
    if "trials" not in at and trials is None and scan.trials is not None:
        return replace(scan, notes=(*scan.notes, "Each y is 0 or 1, so each is one shot."))
    return scan


def _columns(table: Table, wanted: dict[str, Column | None], base: str) -> dict[str, int]:
    """Return the position of each role's column. Only ``x`` and ``y`` have defaults."""
    given = {role: table.index(role, c) for role, c in wanted.items() if c is not None}
    first = min([count_row_numbers(table), *given.values()])
    # A column such as "good" may be the signal of single shots, but one such as "flag" is not.
    usual = [
        k
        for k in range(first, len(table.names))
        if not (words_of(table.names[k]) & {"flag", "valid"} and is_mark(table, k))
    ]
    if len(usual) < 2:
        usual = list(range(len(table.names)))
    if len(usual) < 2:
        raise InputError(f"a scan needs columns for x and y, but {table.extent()}")
    at = {"x": usual[0], "y": usual[1]} | given
    for a, b in combinations(at, 2):
        if at[a] == at[b]:
            raise InputError(
                f"two roles have one column: {a} and {b} are both {table.label(at[a])}. "
                f"Give {a}= and {b}=."
            )
    if "x" not in given:
        warn_if_row_numbers(table, at["x"], [k for role, k in at.items() if role != "x"])
    if "x" not in given and not table.units[at["x"]]:
        # A log of the time beside a scan is usual, so only a name that is no setting's is doubted.
        like_x = [k for k in usual if any(m == base for m, _ in units.meanings(table.units[k]))]
        if like_x and not names_a_setting(table.names[at["x"]]):
            model_warnings.warn(
                f"x is read from {table.label(at['x'])}, but {table.label(like_x[0])} has the "
                "unit that x needs. Choose the columns with x= and y=."
            )
    spare = [k for k in usual if k not in at.values()]
    for role in ("x", "y"):
        if role not in given and not table.varies(at[role]) and any(map(table.varies, spare)):
            model_warnings.warn(
                f"{role} is read from {table.label(at[role])}, which is the same in every row. "
                f"Choose its column with {role}=."
            )
    return at


def _ordinates(table: Table, at: dict[str, int]) -> dict[str, Array]:
    """Return the columns other than x, by role. Errors share a % in the signal's heading."""
    in_percent = table.units[at["y"]] == "%"
    if "errors" in at:
        table.warn_of_own_unit(at["errors"], at["y"], table.units[at["y"]])
    columns = {}
    for role, k in at.items():
        if role == "x":
            continue
        scale = Decimal(1)
        # A cell with a % of its own is scaled as it is read.
        if in_percent and role != "trials" and not table.rows[0][k].endswith("%"):
            scale = Decimal("0.01")
        columns[role] = table.floats(k, scale)
    return columns


def _abscissa(table: Table, k: int, unit: str | None, base: str) -> tuple[Array, int, str]:
    """Return a column in the base unit, the reference subtracted from it, and a note."""
    scale, name = table.unit(k, unit, "unit", base)
    values = table.floats(k, scale)
    reference = 0
    if base == "Hz" and ABSOLUTE_HZ < np.abs(values).max() <= limits.FREQUENCY_HZ:
        reference = round_number(exact(np.median(values)), float(np.ptp(values)))
        values = table.offsets(k, scale, Decimal(reference))
    resolution = table.resolution(k) * float(scale)
    if resolution > (HARMLESS_ROUNDING if reference else _COARSE_ROUNDING) * np.ptp(values) > 0:
        model_warnings.warn(
            f"The file holds x as floats, which resolve only {resolution:.2g} {base} in a scan of "
            f"{np.ptp(values):.3g} {base}. Subtract a reference before x is saved."
        )
    if not name and base == "rad" and np.ptp(values) > _WIDEST_SCAN_IN_RADIANS:
        model_warnings.warn(
            f"The phases span {np.ptp(values):g} and are read in radians, but look like degrees. "
            "Pass unit='deg' or unit='rad'."
        )
    if base == "Hz" and words_of(table.names[k]) & _MODULATOR_WORDS:
        model_warnings.warn(
            f"x is read from {table.label(k)}, and taken to move the light hertz for hertz. For a "
            "double pass or a negative diffraction order, multiply the column by that factor, or a "
            "fit gives a wrong light shift. Rename the column once it is in optical hertz."
        )
    note = f"x is in {name}." if name else f"No unit is given for x, so it is read in {base}."
    return values, reference, note
