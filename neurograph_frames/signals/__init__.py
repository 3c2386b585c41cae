"""From images to signals on a graph, and back."""
