"""What the methods that sample Hessians cost."""
