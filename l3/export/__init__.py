"""Models in the forms that devices take."""
