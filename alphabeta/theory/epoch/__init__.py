"""The counts, theorem and checks of the epoch methods."""
