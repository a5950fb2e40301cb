"""Single values as people write them, such as rates, times and volumes, and their field types."""
