"""What the s-step methods cost."""
