"""Hash tables over cells and tuples, and the tables that other compiled modules share."""
