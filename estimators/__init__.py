"""The mathematics: one file a method. See `game` for the contract that they share."""
