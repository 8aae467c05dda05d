"""Argument parsing, and one thin function for each command."""
