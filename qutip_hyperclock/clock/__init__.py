"""One clock: its description, its file, and its laser's noise."""
