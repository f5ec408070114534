"""Forward models: functions from velocities (z, x) to predicted data."""
