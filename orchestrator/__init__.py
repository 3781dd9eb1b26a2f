"""Studies, the planner, the driver, results, reports and the command line."""
