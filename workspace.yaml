# FLAGFALL_STUDY names the study; `flagfall ui DIR` sets it for you.
load_from:
  - python_module:
      module_name: flagfall.definitions
      location_name: flagfall
