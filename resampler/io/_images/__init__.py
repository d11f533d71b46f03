"""Images and cubes."""
