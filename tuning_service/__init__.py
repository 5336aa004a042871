"""The service that keeps each patient's EEG and labels, and fits their profile.

Each line imports only from those above it:

- `causes`: what tuning has to say: codes with values, and their English.
- `fitting/`: labelled EEG in, a profile out. No database, network or command line. In order:
  `examples/` (what there is to learn from), `scoring/` (replays and ranking), `fitters/` (one for
  each method) and `adjusting/` (the confirmer's adjustments), `choosing/`, then `tuner` and
  `report/`.
- `evaluation/`: many patients at once: scores, intervals, the comparison (`side_by_side/`),
  training the confirmer (`training/`).
- `studies/`: `onsetwatch.tune` and `onsetwatch.evaluate`, which their commands call; and
  `reproduction/`, the tables of `reproduce`.
- `server/`: in order: `working/` (what wakes the service, and the side processes that keep NumPy
  and SciPy out of it), `storage/` (tables and EEG files), `rollouts/` (approval, pushes, and what a
  device runs), `upgrades/` (releases for devices), `jobs/` and `devices/` (MQTT), `api/` (gRPC).
- `commands/`: the commands for tuning, pushes, upgrades and evaluation.
"""
