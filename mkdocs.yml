site_name: labd
strict: true
use_directory_urls: false # so that the built site opens from a folder
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
hooks:
  - .ci/manual.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Guides: [bench.md, rig.md, first-contact.md, survey.md, coupon.md, modules.md, night.md, page.md, reports.md, energy.md,
      exports.md, files.md, coatings.md, records.md, service.md, upgrading.md]
  - Programs: [python-api.md, http-api.md, own-driver.md, simulator.md, testing.md]
  - Explanations: [method.md, optics.md, sweep.md, guard.md, storage.md, architecture.md, figures.md]
  - Reference: [commands.md, settings.md, bench-keys.md, instruments.md, protocol.md, routes.md, scenario-keys.md, glossary.md]
