"""What a GPU would have to do, found without one. docs/results.md has the results."""
