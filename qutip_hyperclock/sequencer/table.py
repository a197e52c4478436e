"""A timing table with the synthesizer's frequency and phase."""

from ..clock.played import words_of
from ..protocols.files import timing_rows
from ..support import files, model_warnings
from .program import Program, tidy


def table_text(program: Program) -> str:
    """Return the table of ``save_timing_table``, rounded, with three more columns."""
    protocol, sequencer = program.protocol, program.sequencer
    if program.step_words and not program.has_one_intensity:
        model_warnings.warn(
            "The pulses have unequal Rabi frequencies, and so unequal light shifts. The table "
            "gives them all the clock's one compensating step, so scale that to each intensity."
        )
    heading, *ideal_rows = timing_rows(protocol)
    turn = 2**sequencer._device.phase_bits
    changes = []
    for shot in protocol.shots:
        sequence = shot.sequence
        columns = words_of(sequence, sequencer), program.settings(sequence)
        for words, setting in zip(*columns, strict=True):
            word = sequencer._carrier_word + setting.frequency
            changes.append(
                {
                    "start_s": program.seconds(setting.start),
                    "duration_s": program.seconds(setting.length),
                    "phase_rad": float(words.phase) * sequencer._radians_per_word + 0.0,
                    "offset_hz": tidy(float(words.offset) * sequencer._hz_per_word),
                    "rf_hz": word * sequencer._device.word_hz,
                    "phase_turns": setting.phase % turn / turn,
                    "light": int(setting.light),
                }
            )
    rows = [
        dict(zip(heading, ideal, strict=True)) | changed
        for ideal, changed in zip(ideal_rows, changes, strict=True)
    ]
    for row in rows:
        row["rabi_hz"] = tidy(row["rabi_hz"])
    heading += ["rf_hz", "phase_turns", "light"]
    return files.csv_text([heading, *([row[name] for name in heading] for row in rows)])
