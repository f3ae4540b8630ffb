"""From epochs to stage events: the model file and the scorer."""
