"""The correction that treats cell values as averages of a smooth density."""
