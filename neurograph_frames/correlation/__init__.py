"""Whether a cohort's effect follows other maps, or another cohort's effect, and at what scale."""
