"""Tables as people save them, and the TSV that we write."""
