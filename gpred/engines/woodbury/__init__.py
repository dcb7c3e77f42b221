"""The Woodbury engine, for one trait with fewer levels than records."""
