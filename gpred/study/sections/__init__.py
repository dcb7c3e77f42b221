"""The sections of a config, as typed objects.

workflow/schemas/generate.py writes the JSON schema and the tables of config/README.md from them.
"""
