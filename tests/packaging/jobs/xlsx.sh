python - <<'PY'
from openpyxl import Workbook

book = Workbook()
book.active.append(["source", "risk_score", "args.amount"])
book.active.append(["credit_check", 0.46, 120])
book.save("records.xlsx")
PY
cage check examples/gate.yaml records.xlsx --format jsonl | grep joint_gap
