"""The commands: parse, build a workflow, run it. Parsing imports nothing heavy."""
