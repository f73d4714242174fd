from cage_agents.cli import main

main()
