"""The running clock: its sensitivity function, its instability, and its closed loop."""
