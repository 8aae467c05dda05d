"""What `newton` and `working-set` cost."""
