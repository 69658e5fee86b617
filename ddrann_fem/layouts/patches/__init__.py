"""A small sine network on each of many cells. It suits every problem."""
