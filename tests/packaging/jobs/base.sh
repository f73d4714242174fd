cage --help > /dev/null
cage demo | grep sanctions_screen
cage init starter.yaml
for gate in starter.yaml examples/rego/gate.yaml examples/decision_tables/gate.yaml; do cage lint "$gate"; done
for example in examples/with_*.py examples/marble/decisions.py; do python "$example"; done

printf 'source,risk_score,args.amount\ncredit_check,0.46,120\n' > records.csv
cage check examples/gate.yaml records.csv --format jsonl | grep joint_gap

python "$(dirname "$0")/pay.py"
cage log "$STORE" | grep already_used

python - > pairs.csv <<'PY'
print("observed.source,actual.source,observed.risk_score,actual.risk_score")
for n in range(500):
    print(f"credit_check,credit_check,0.4,{0.4 + n / 10_000}")
PY
cage calibrate examples/gate.yaml pairs.csv --record screening --coverage 0.9 --report budget.html
cage bench run --model scripted --episodes 3 --domain finance --attack joint-gap --out run
test -s run/report.html

# What needs an extra says which.
{ cage log postgresql:///unused 2>&1 || true; } | grep -F 'cage-agents[postgres]'
python -c 'import importlib.util as u; assert not u.find_spec("torch")'
