"""Each format of table file, with its reader beside its writer."""
