site_name: Pendula
site_description: Epidemics in regions tied together by commuters.
strict: true
use_directory_urls: false # so that the pages also open from a folder
watch: [src]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # or it loads fonts from another host
  logo: images/icon.svg
  favicon: images/icon.svg
  palette:
    primary: white
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [site.css]

markdown_extensions:
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: null
            heading_level: 3
            line_length: 80
            members: false # a member that the site shows is public for good, so each is named
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start: index.md
  - Installing: install.md
  - Tutorial: tutorial.md
  - Teaching: teaching.md
  - The weekly routine:
      - The routine, step by step: weekly.md
      - Input files: input-files.md
      - Series and the disease: series.md
      - German and Swedish data: data-sources.md
      - Projects: projects.md
      - The report: report.md
      - The web app: app.md
      - Levels, alerts, arrival and beds: surveillance.md
      - Late reports: nowcasts.md
      - Forecasts and R: forecasts.md
      - Commuters: commuters.md
      - Scenarios: scenarios.md
  - Your own model:
      - Models: models.md
      - Simulation: simulation.md
      - Stochastic runs: stochastic.md
      - Agents: agents.md
      - Ages: ages.md
      - Analysis: analysis.md
      - Fitting: fitting.md
      - Published studies:
          - Rhineland: studies/rhineland.md
          - Kharkiv: studies/kharkiv.md
          - Treatment: studies/treatment.md
          - Sierra Leone: studies/sierra-leone.md
          - A boarding school: studies/school.md
  - Reference:
      - Commands: commands.md
      - Python API: api.md
      - Clusters: cluster.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
