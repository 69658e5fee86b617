"""The user's settings, as plain values. They compute nothing, so files can hold them."""
