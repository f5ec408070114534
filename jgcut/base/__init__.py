"""What every part stands on: exceptions, the device, host callbacks and helper processes."""
