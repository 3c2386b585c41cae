"""Results in words: findings, the methods, and how quantities are written."""
