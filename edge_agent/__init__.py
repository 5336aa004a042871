"""The agent that runs on the device: reads EEG, detects, and reports over MQTT.

Each line imports only from those above it:

- `config`, `clock`: the device's file; time that does not jump.
- `sources/`, `storage/`: headsets; outbox, ring, clips and summaries.
- `health/`: what is wrong with the signal, the stream or the battery.
- `alarms/`: events from the pipeline, how one follows another, the local alarm.
- `link/`: to and from the server: messages, pushed profiles, the night's summaries.
- `upgrading/`: fetches a release, installs it beside this one, and goes back if it fails.
- `agent`, `commands/`: the main loop; `edge` and `doctor`.
"""
