"""What a fit should say of itself when its numbers could mislead."""
