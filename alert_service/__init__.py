"""The service that tells caregivers, and keeps at it until one of them answers.

Each line imports only from those above it:

- `language/`: gettext's catalogs, and dates and plurals for whoever is being spoken to.
- `model/`: seizures, emergencies, faults and notices, and what becomes of them. No clock, query or
  sentence.
- `storage/`: locks, the other tables, and migrations. Every deadline is a row, so a restart loses
  none.
- `people/`: roster, access, signed links, invitations, phones.
- `actions/`: all that can happen, one transaction each, on an injected clock.
- `records/`: what is asked for pages and downloads: the diary, the board, a seizure's clock.
- `wording/`: the sentences, for pages and phones.
- `delivery/`: channels, the dispatcher, quotas, ntfy's reply topic, the last resort, and the last
  word that ntfy holds.
- `running/`: the workers: the broker, deadlines, the watchdog, health, the clock, the relay to
  tuning.
- `web/`, `commands/`: `once.py` and `questions.py` make a call safe to repeat, and ask before it.
  `web/door/` is the port itself: MQTT over WebSocket, proxies, and the bounds on strangers.
"""
