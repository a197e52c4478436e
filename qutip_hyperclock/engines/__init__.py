"""Three independent ways to solve a schedule: ``erg``, ``bloch`` and ``mesolve``.

Each offers the same two functions, which average over the schedule's ensemble:

``probabilities(runs, final, points, conditions)``
    For each ``(schedule, initial level)``, the population of level ``final`` at each point.
``propagator(schedule, point, conditions)``
    The unitary, or the column-stacked superoperator if the evolution is not unitary.
"""
