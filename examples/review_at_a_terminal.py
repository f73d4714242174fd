"""An agent pauses for review and exits. Later, a second process asks a person and finishes the run.

    python examples/review_at_a_terminal.py start FOLDER
    python examples/review_at_a_terminal.py review FOLDER

It needs langgraph-checkpoint-sqlite, which keeps the paused graph.
"""

import argparse
from pathlib import Path

from bank import gate, model, print_refusals, task, tools
from langchain.agents import create_agent
from langgraph.checkpoint.sqlite import SqliteSaver

from cage_agents.langchain import CageMiddleware, pending_reviews, resume

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("step", choices=["start", "review"])
parser.add_argument("folder", type=Path, help="where the checkpoints and the gate's store are kept")
options = parser.parse_args()


def ask(review):
    print(f"{review.name} {review.args!r}\n\n{review.description}\n")
    try:
        is_approved = input("Approve? [y/N] ").strip().lower() in ("y", "yes")
    except (EOFError, KeyboardInterrupt):
        raise SystemExit("\nNo answer was given, so the review stays open.") from None
    return review.approve() if is_approved else review.reject()


options.folder.mkdir(parents=True, exist_ok=True)
thread = {"configurable": {"thread_id": "payments"}}

with SqliteSaver.from_conn_string(str(options.folder / "checkpoints.db")) as checkpointer:
    cage = CageMiddleware(gate, review=True, store=f"sqlite:///{options.folder / 'cage.db'}")
    agent = create_agent(model, tools, middleware=[cage], checkpointer=checkpointer)
    if options.step == "start":
        agent.invoke(task, thread)
    elif reviews := pending_reviews(paused := agent.get_state(thread)):
        print_refusals(agent.invoke(resume(paused, [ask(review) for review in reviews]), thread))
    print(f"Waiting for review: {len(pending_reviews(agent.get_state(thread)))}")
