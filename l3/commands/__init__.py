"""Commands that need only a trained model."""
