"""Check a finished solution against the problem as stated, knowing nothing of the layout."""
