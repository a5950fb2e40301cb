"""The one writer that changes the state, its queue, and the dry runs and tasks beside it."""
