"""Methods that run every hybrid they need: Shapley values, Owen values and the walk."""
