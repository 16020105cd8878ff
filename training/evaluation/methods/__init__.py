"""The ways from a raw frame to an image that can be scored: ours, and a user's own."""
