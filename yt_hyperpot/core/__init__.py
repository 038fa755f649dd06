"""What a solve is asked for: the problem, the quantities, the options and checked input."""
