"""What a frame shows about itself, such as its noise."""
