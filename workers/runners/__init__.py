"""How one run is made: in a child process and a private workspace."""
