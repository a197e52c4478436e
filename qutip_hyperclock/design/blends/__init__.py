"""Whole protocols, as blends of shots in one servo loop. ``stages`` leads through these steps.

1. ``dictionary`` lists the shots that may be used, at any timing.
2. ``shot_table`` works out what each would give in a running clock, whose laser ``straying``
   describes. ``responses`` adds their sensitivity functions.
3. ``convex`` finds the soonest that any blend of them reaches a target, and proves it.
4. ``cycles`` picks a few whole shots, with their weights and their order.
5. ``timings`` walks over ``tau`` and the dark time, first for that bound and then for each cycle.

All this rests on approximations, so ``recommend`` has the last word on each cycle.
"""
