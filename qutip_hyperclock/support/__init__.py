"""Plumbing with no physics in it: checks, limits, units, files and task running."""
