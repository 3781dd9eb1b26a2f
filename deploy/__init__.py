"""Run a study as a job on a Ray cluster. The files beside the code set up such clusters."""
