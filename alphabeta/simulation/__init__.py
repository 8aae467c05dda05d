"""Discrete-event replay of a trace on a machine."""
