"""What happens in a simulation: requests from a scenario or a trace, and failures."""
