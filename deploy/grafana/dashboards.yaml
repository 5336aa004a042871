apiVersion: 1
providers:
  - {name: Onsetwatch, type: file, options: {path: /dashboards}}
