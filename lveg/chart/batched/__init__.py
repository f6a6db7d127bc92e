"""The chart as torch ops: one level of a whole batch in each call, on any device."""
