"""The moves beside the model's own. Each file's `build(target)` gives a `Move`, or None where it
does not apply. They are made in the order of their names."""
