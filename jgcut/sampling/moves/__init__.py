"""The moves, one in each file. Every step begins with `model`."""

# These follow in order. Each file has `build(target)`, which gives None where it does not apply.
OTHER_MOVES = "velocities", "errors", "strengths", "mispicks"
