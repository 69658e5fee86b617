"""Values and derivatives of features at points. Knows no PDE and no shape."""
