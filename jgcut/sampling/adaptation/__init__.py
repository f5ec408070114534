"""How chains warm up and adapt: tempering, an adaptive scan, and leaving poor modes."""
