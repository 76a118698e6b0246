# For `dagster dev` in this folder. A home has its own.
telemetry:
  enabled: false
