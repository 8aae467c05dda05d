"""The counts and checks of `newton` and `working-set`."""
