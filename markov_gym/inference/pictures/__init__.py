"""Evidence from pictures: one forecast for every place in the frame, with and without history."""
