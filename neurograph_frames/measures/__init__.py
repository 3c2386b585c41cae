"""What is measured in one map: its bands, energies, laterality and levels."""
