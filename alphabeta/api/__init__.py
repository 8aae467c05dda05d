"""The public functions, and the tasks that they share with the command line."""
