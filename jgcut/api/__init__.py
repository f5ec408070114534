"""The whole jobs that Python and the command line offer."""
