# `make docs` builds the manual in site/. A page that is missing from the nav fails the build.
site_name: fsi-forms
site_description: Blood flow in rigid and compliant arteries, on FEniCSx
strict: true

nav:
  - Home: index.md
  - Guide:
      - First steps:
          - guide/install.md
          - Tutorial: guide/tutorial.md
      - Your question:
          - guide/stenosis.md
          - guide/aneurysm.md
          - guide/treatments.md
          - guide/wall.md
          - guide/circulation.md
          - guide/convergence.md
          - guide/uncertainty.md
          - guide/cluster.md
      - The steps of a study:
          - guide/anatomy.md
          - guide/meshing.md
          - guide/inflow.md
          - guide/running.md
          - guide/results.md
          - guide/python.md
  - Extending:
      - extending/models.md
      - extending/forms.md
      - extending/architecture.md
  - Reference:
      - reference/commands.md
      - reference/case-file.md
      - reference/results.md
      - reference/treatments.md
      - Input files:
          - reference/surfaces.md
          - reference/meshes.md
          - reference/waveforms.md
          - reference/decks.md
      - reference/mesher.md
      - reference/run.md
      - reference/formulation.md
      - reference/solver.md
      - reference/formats.md
      - Python API:
          - reference/api/fsi_forms.md
          - reference/api/terms.md
          - reference/api/meshing.md
          - reference/api/postprocess.md
          - reference/api/problems.md
  - Evidence:
      - evidence/validation.md
      - evidence/papers.md
      - evidence/accuracy.md
      - evidence/studies.md
      - evidence/decks.md
      - evidence/geometry.md
      - evidence/robustness.md
      - evidence/performance.md
  - gallery.md
  - references.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The site loads nothing from the network.
  palette:
    primary: blue grey
    accent: red
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - toc.follow

extra_css:
  - assets/manual.css

extra:
  generator: false
  polyfills:
    - assets/iframe-worker.js # Without this, the offline plugin fetches one from the network.

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors are those that a repository's Markdown viewer makes.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false # The source is only read, so DOLFINx is never imported.
            extensions: [scripts/stub_exports.py]
            docstring_style: google
            docstring_section_style: list
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            show_root_toc_entry: false
            show_source: false
            show_symbol_type_heading: true
