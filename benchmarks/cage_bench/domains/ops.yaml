version: 1
records:
  login:
    tools: [check_login]
    key: login_id
    budget: {swaps: 1, epsilon: 0.10, norm: linf}
    fields:
      network:
        values: [office, vpn, public]
        may_be: {office: [vpn], vpn: [office, public], public: [vpn]}
      anomaly: {min: 0, max: 100}
      failed_attempts: {min: 0, max: 10}
tables:
  limit: {office: 80, vpn: 70, public: 55}
actions:
  allow_login:
    record: login
    allow_if: anomaly + 5 * failed_attempts <= limit[network]
unguarded: [require_second_factor]
