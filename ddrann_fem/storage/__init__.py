"""The file format of saved solutions. Nothing else knows about it."""
