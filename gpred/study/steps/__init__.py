"""The steps of the pipeline. Each is given its job's settings, and writes that job's files."""
