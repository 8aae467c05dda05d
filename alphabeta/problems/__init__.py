"""The objectives, each written once: a mean loss plus a penalty; and their duality gaps."""
