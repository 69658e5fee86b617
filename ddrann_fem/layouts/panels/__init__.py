"""Charge on the flat faces of bodies in space, in strips that crowd towards their edges."""
