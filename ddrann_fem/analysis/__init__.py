"""Read a problem: its features in space and time, its scales, and its behaviour at infinity."""
