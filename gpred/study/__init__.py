"""The config of a study, and the steps that its pipeline runs."""
