"""What the methods that run whole epochs cost."""
