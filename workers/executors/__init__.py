"""Where runs are made: in this process, or on a pool of Ray actors."""
