"""One round loop, one driver and one kind of checkpoint; and a folder for each family of methods."""
