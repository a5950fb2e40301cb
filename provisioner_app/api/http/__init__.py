"""What every route needs of HTTP: checked inputs, answers, errors, and limits on clients."""
