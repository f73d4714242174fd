"""What the model is told: what to do next, and never a threshold, a value or a counterexample."""

from collections.abc import Sequence

_HAND_OVER = "Do not retry it or work around it. Hand the case over to a person."
_UNCERTAIN = f"the evidence is not strong enough to act on without a person. {_HAND_OVER}"

_ADVICE = {
    "no_record": "there is no reading to act on. Call {tools} first, then propose it again.",
    "stale_record": "the reading is too old. Call {tools} again, then propose it again.",
    "invalid_record": "the latest reading is unusable. Call {tools} again, or hand over to a person.",
    "invalid_arguments": "an argument is missing or invalid. Correct it, or hand over to a person.",
    "unknown_action": "this tool is not permitted. Do not call it again.",
    "unsafe_as_observed": f"the policy does not allow it. {_HAND_OVER}",
    "over_limit": f"it would pass a limit. {_HAND_OVER}",
    "error": "the safety check is unavailable. Try again later, or hand over to a person.",
    # Finer than a reason.
    "no_scope": f"it was called outside any thread or scope, so there is no evidence. {_HAND_OVER}",
    "done": "this work is already done. Do not try it again.",
    "running": "an earlier call is already doing this, or may have done it. Do not try it again.",
    "paused": f"an earlier call paused while doing this, and has not finished. {_HAND_OVER}",
    "unknown": f"an earlier call may already have done this; its outcome is unknown. {_HAND_OVER}",
    "rejected": "a person rejected it. Do not propose it again.",
    "waiting": "the same call is already with a person. Do not propose it again.",
    "one_at_a_time": "it needs a review, which cannot start in this step. Propose it again, on its own.",
    "changed": "its arguments are not the ones that were reviewed. Propose it again if it is still wanted.",
    "too_many_reviews": f"it needs a person's review, and too many are open. {_HAND_OVER}",
}

UNRECORDED = "The result could not be recorded, so it is withheld. Try again later, or hand over to a person."


def refusal(tool: str, case: str, reading_tools: Sequence[str] = (), note: str | None = None) -> str:
    advice = _ADVICE.get(case, _UNCERTAIN).format(tools=" and ".join(reading_tools) or "its reading tool")
    return f"{tool} was not run: {advice}" + (f" The reviewer said: {note}" if note else "")
