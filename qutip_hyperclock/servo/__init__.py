"""The running clock: its sensitivity function, its instability, and its closed loop.

Everything starts from ``linearisation``, which finds the lock point and each shot's sensitivity
function there. Three calculations build on it.

- ``instability`` gives the noise at long times, for a servo with no lag.
- ``closed_loop`` includes the lag. It solves ``loop_equations``, on the ``fringe_slopes``.
- ``simulation`` checks both. It runs ``simulated_clocks`` in time, on the ``fringe_table``.

The last two share ``laser_in_shots``, which is the laser's noise as the shots weigh it, and
``steering``, which is how the servo is wired.
"""
