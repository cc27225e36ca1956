"""Injection: feeds that bring in someone else's samples. `table` picks one by its URL."""
