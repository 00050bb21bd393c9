"""One step in the air and one on the ground, and the links between them."""
