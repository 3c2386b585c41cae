site_name: neurograph_frames
theme: readthedocs
exclude_docs: "*.py"
markdown_extensions: [tables, fenced_code]
validation:
  anchors: warn
  omitted_files: warn
nav:
  - The ideas: index.md
  - Guides:
      - Task contrasts: guides/contrasts.md
      - PET: guides/pet.md
      - Thickness: guides/thickness.md
      - The hippocampus: guides/hippocampus.md
      - One person against controls: guides/patient.md
      - Dominance and scores: guides/dominance.md
      - Comparing maps: guides/compare.md
      - fMRIPrep runs: guides/fmriprep.md
      - Seed maps: guides/seeds.md
      - White matter: guides/whitematter.md
      - Choosing a model: guides/models.md
      - Regions and names: guides/regions.md
      - Figures: guides/figures.md
      - Tutorial: tutorial.md
      - In Python: python.md
  - What is measured:
      - Laterality: laterality.md
      - People, files and columns: people.md
      - Groups: groups.md
      - Findings: findings.md
      - Validation: validation.md
      - Graphs: graphs.md
      - The method: method.md
  - Running it:
      - Settings and results: settings.md
      - Inputs: inputs.md
      - Outputs: outputs.md
      - The BIDS App: bids-app.md
      - Containers and Slurm: computing.md
      - Performance: performance.md
      - Limits: limits.md
  - Reference:
      - Commands: commands.md
      - Python API: api.md
      - Architecture: architecture.md
