"""The counts, theorems and checks of the methods that sample Hessians."""
