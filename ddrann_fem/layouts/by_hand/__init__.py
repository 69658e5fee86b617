"""A few large regions with the user's own networks, as in the paper."""
