python "$(dirname "$0")/pay.py"
cage log "$STORE" | grep already_used
