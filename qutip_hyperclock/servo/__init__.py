"""The running clock: its sensitivity function, its instability, and its closed loop.

Everything starts from ``linearisation``, which finds the lock point and each shot's sensitivity
function there. Three calculations build on it.

- ``instability`` gives the noise at long times, for a servo with no lag.
- ``closed_loop`` includes the lag. It solves ``loop_equations``, on the ``fringe_slopes``.
- ``simulation`` checks both. It runs ``simulated_clocks`` in time, on the ``fringe_table``.

``two_clocks`` gives the instability of a comparison, and ``two_loops`` adds the servos' lag to it.

``closed_loop`` also gives the ``noise_shift``, the ``drift_lag`` and the ``hops``, which
``running_clock`` holds together for the budget and the recommendation. In a simulation,
``shots_in_time`` follows the ``noise_draws`` through each shot.

The two share ``laser_in_shots``, which is the laser's noise as the shots weigh it, with its
``aliases``; ``sliced_shots``, which is how finely a shot is cut; and ``steering``, which is how the
servo is wired.
"""
