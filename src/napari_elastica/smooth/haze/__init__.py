"""The preset "haze": the smooth part is the blurred light of other planes."""
