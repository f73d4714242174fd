version: 1
records:
  metrics:
    tools: [read_metrics]
    key: alert_id
    budget: {swaps: 1, epsilon: 0.10}
    fields:
      environment: {values: [staging, prod]}
      cpu: {min: 0, max: 100}
tables:
  limit: {staging: 41, prod: 33}
actions:
  suppress_alert:
    record: metrics
    allow_if: cpu <= limit[environment]
unguarded: [page_on_call]
