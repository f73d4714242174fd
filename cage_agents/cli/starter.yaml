# A cage-agents gate. A guarded tool runs only if its policy holds for every
# record that an earlier tool result could stand for.
#
#   cage lint gate.yaml                 find mistakes, and see the joint gap
#   cage check gate.yaml records.csv    decide on each row of a file
#   cage schema > gate.schema.json      completion and checks in your editor
version: 1

# What the agent reads.
records:
  screening:
    tools: [screen_transaction]   # the results of these tools become this record
    key: transaction_id           # the result must hold it, and the action must name the same one
    max_age: 30s                  # an older reading is no evidence
    # observed_at: checked_at     # count the age from the source's own timestamp

    # How wrong a reading may be, in both ways at once. `cage calibrate` fits it to data.
    budget:
      swaps: 1                    # this many categories may be wrong
      epsilon: 0.10               # numbers may be off by this share of their range

    # Only these are read. The rest of a result can never change a decision.
    fields:
      source:
        values: [credit_check, sanctions_screen]
        # may_be: {credit_check: [sanctions_screen]}   # the only swaps that can happen
      risk_score:
        min: 0
        max: 1
        # path: scores.risk       # JMESPath, if it is nested in the result
        # drift: 0.05             # its own radius, in raw units

# Constants and look-up tables for the policies.
tables:
  limit: {credit_check: 0.60, sanctions_screen: 0.52}

# What the agent does: one entry for each guarded tool.
actions:
  approve_transaction:
    record: screening
    # Python expression syntax, in raw units. args.x is the call's argument x.
    allow_if: risk_score <= limit[source] and args.amount <= 5000
    once: per_key                 # or per_reading, or false
    # limits: [{sum: args.amount, max: 20000}]

# Tools that run unchecked. A tool that this file does not name is refused.
unguarded: [manual_review]
