"""Compiled local algebra. Each kernel counts its own flops."""
