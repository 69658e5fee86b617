"""Mesh files as checked scikit-fem meshes."""
