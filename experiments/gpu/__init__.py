"""What a GPU would have to do, found without one. docs/parallel.md has the results."""
