"""What a trained model learned, for people to read."""
