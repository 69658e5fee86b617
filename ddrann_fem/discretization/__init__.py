"""Turn a problem and regions into row blocks."""
