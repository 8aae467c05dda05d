"""The counts, theorems and checks of the s-step methods."""
