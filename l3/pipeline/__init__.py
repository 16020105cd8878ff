"""The one way from a frame to a result: the stages of a model's plan, in order."""
