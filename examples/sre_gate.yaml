# An alert may be suppressed only if the host is quiet enough, even if the reading
# is off by 10 points and the host that is labelled staging is really prod.
version: 1
records:
  metrics:
    tools: [read_metrics]
    key: alert_id
    budget: {swaps: 1, epsilon: 0.10}
    fields:
      env: {values: [staging, prod]}
      cpu: {min: 0, max: 100, path: value}
tables:
  quiet: {staging: 41, prod: 33}
actions:
  suppress_alert:
    record: metrics
    allow_if: cpu <= quiet[env]
unguarded: [page_on_call]
