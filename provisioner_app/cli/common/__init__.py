"""What commands of every kind share: options, output, progress, and the REST client."""
