"""Judge a result. This is the only source of a report's estimates, and it changes nothing."""
