"""Who changes the state, and when: the one writer, dry runs beside it, and background tasks."""
