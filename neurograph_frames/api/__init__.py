"""The functions and classes for notebooks, which take and return images in memory."""
