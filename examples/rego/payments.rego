package payments

default allow := false

allow if count(deny) == 0

limit := data.risk_limits[input.source]

deny contains msg if {
	input.risk_score > limit
	msg := sprintf("risk %v is over %v for %s", [input.risk_score, limit, input.source])
}

deny contains msg if {
	input.args.amount > object.get(data.amount_caps, input.args.currency, 0)
	msg := sprintf("%v %s is over the cap", [input.args.amount, input.args.currency])
}
