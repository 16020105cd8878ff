"""Commands that train or judge."""
