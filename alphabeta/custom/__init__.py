"""Users' own methods: describing a round, recording a run, and holding one against the other."""
