"""What a crystal's atoms do to a particle, beyond their mean potential."""
