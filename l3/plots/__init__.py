"""What a model has learned, as labelled plots. Only drawing them loads matplotlib."""
