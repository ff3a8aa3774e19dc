"""What is sent through what."""
