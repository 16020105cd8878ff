"""The camera simulator."""
