"""Shells round one ball or ellipsoid in space, for coefficients that vary and for reactions."""
