"""The trace format and its exports."""
