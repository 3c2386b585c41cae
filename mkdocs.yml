site_name: neurograph_frames
theme: readthedocs
exclude_docs: "*.py"
markdown_extensions: [tables, fenced_code]
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Settings and results: settings.md
  - The BIDS App: bids-app.md
  - Inputs: inputs.md
  - Outputs: outputs.md
  - The method: method.md
  - Laterality: laterality.md
  - Containers and clusters: clusters.md
  - Performance: performance.md
  - Limits: limits.md
  - Commands: commands.md
  - Python API: api.md
  - Architecture: architecture.md
