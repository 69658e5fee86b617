"""Ways to lay out networks, one to a folder. `choice` lists them in order."""
