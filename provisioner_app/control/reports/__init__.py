"""What is read from the state for REST and the metrics: loads, counts, the calendar and bills."""
