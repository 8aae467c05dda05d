"""One round loop, and one file for each method's recurrence."""
