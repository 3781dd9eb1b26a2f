"""Methods that follow the forecast along a path from before to after."""
