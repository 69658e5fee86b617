"""The outline of a mesh whose parts touch or overlap."""
